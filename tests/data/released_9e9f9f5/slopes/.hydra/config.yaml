model:
  name: drifting
  parameters: {b: 4.5, m: 0.2}
  states: {x: 0}
  drift: {x: m - 0.2*x}
  diffusion:
    W: {x: 1}
  observables: {failed: ever(abs(x) > b), size: x^2 + 1}
  dt: 0.125
  t_end: 1
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.125
t_end: 1.0
ensemble: 150
seed: 0
watch: continuous
sampling: random
adapt: false
store: {paths: 3, points: 6}
shards: 1
slopes: [m]
checksums: {}
plots: false
threads: null
