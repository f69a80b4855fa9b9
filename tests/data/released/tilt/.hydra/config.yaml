model:
  name: tilted
  states: {x: 0}
  drift: {x: -x}
  diffusion:
    W: {x: 1}
  observables: {far: x > 2, reached: ever(x > 2)}
  tilt: {W: 2 + x/2}
  dt: 0.1
  t_end: 1
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.1
t_end: 1.0
ensemble: 150
seed: 0
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
