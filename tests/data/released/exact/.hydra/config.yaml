model:
  name: geometric_brownian
  description: Geometric Brownian motion, with its closed form
  parameters: {mu: 1.0, sigma: 0.5, x0: 1.0}
  states: {x: x0}
  drift: {x: mu*x}
  diffusion:
    W: {x: sigma*x}
  exact: {x: x0*exp((mu - sigma^2/2)*t + sigma*W)}
  dt: 2^-4
  t_end: 1
scheme: {name: iml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: exact, refine: 16, path: null}
dt: 0.0625
t_end: 1.0
ensemble: 150
seed: 0
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
