model:
  name: duffing_van_der_pol
  description: Duffing–Van der Pol oscillator with noise in its stiffness
  parameters: {alpha: 5.0, sigma: 0.2}
  states: {x: -3.1, v: 0}
  drift: {x: v, v: (alpha - x^2)*x - v}
  diffusion:
    W: {v: sigma*x}
  dt: 2^-4
  t_end: 10
  paper_reference: {ml: 2^-12}
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.0625
t_end: 2.0
ensemble: 150
seed: 0
watch: continuous
sampling: random
adapt: 0.01
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
