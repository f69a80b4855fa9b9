model:
  name: store
  parameters: {inflow: 'normal(-0.2, 0.1)'}
  states: {level: 1}
  drift: {level: inflow - 0.1*level}
  diffusion:
    W: {level: 0.3}
  walls:
    level: [0, inf]
  events:
    storm:
      rate: 0.5
      set: {level: level + exponential(0.4)}
    overflow: {when: level > 2, stop: 'true'}
  observables: {failed: count(overflow), lifetime: first(level > 2), stored: integral(level)}
  dt: 0.1
  t_end: 4
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: none, refine: 16, path: null}
dt: 0.8
t_end: 4.0
ensemble: 4096
seed: 0
watch: continuous
sampling: sobol
store: {paths: 3, points: 6}
shards: 1
tolerance: 0.1
absolute_tolerance: 0.0
targets: [stored]
budget: 20000000000.0
chosen: [dt, ensemble, sampling, correction, scheme]
checksums: {}
plots: false
threads: null
