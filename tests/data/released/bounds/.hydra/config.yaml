model:
  name: cir
  description: Square-root (Cox–Ingersoll–Ross) process that often touches zero
  parameters: {kappa: 0.1, theta: 0.1, sigma: 0.5}
  states: {x: 0.1}
  drift: {x: kappa*(theta - x)}
  diffusion:
    W: {x: sigma*sqrt(x)}
  bounds:
    x: [0, inf]
  dt: 1/12
  t_end: 5
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.08333333333333333
t_end: 1.0
ensemble: 150
seed: 0
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
