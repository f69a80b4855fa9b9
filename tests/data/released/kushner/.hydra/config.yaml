model:
  name: duffing_holmes
  description: Duffing–Holmes oscillator, a forced buckled beam with additive noise;
    chaotic
  parameters: {eps1: 0.25, eps2: 0.5, eps3: 0.5, eps4: 0.05}
  states: {x: 0, v: 0}
  drift: {x: v, v: -2*pi*eps1*v - 4*pi^2*eps2*x*(x^2 - 1) + 4*pi^2*eps3*cos(2*pi*t)}
  diffusion:
    W: {v: 4*pi^2*eps4}
  dt: 0.01
  t_end: 10
  paper_reference: {ml: 0.0001}
scheme: {name: gciml}
correction: {name: kushner, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.01
t_end: 0.2
ensemble: 150
seed: 0
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
