model:
  name: passage
  states: {x: 0}
  drift: {x: -x}
  diffusion:
    W: {x: 1}
  observables: {passed: ever(x > 1), highest: peak(x)}
  dt: 0.1
  t_end: 2
scheme: {name: gceml}
correction: {name: parabolic, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.1
t_end: 2.0
ensemble: 128
seed: 0
watch: continuous
sampling: sobol
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
