model:
  name: vibro_impact
  description: Oscillator under white noise that strikes a stop on one side
  parameters: {zeta: 0.05, sigma: 0.5, gap: 0.5, restitution: 0.8}
  states: {x: 0, v: 0}
  drift: {x: v, v: -x - 2*zeta*v}
  diffusion:
    W: {v: sigma}
  events:
    impact:
      when: x > gap
      set: {v: -restitution*v}
  observables: {impacts: count(impact), first_impact: first(x > gap), damped_work: integral(2*zeta*v^2)}
  dt: 0.05
  t_end: 30
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.05
t_end: 5.0
ensemble: 150
seed: 0
watch: continuous
sampling: random
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
