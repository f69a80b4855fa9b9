model:
  name: delayed_feedback
  description: Duffing oscillator under white noise, with a controller that acts after
    a delay
  parameters: {zeta: 0.05, sigma: 0.3, gain: 0.2, tau: 1.2}
  states: {x: 1, v: 0}
  history: {x: cos(t)}
  drift: {x: v, v: -x - 0.1*x^3 - 2*zeta*v + gain*x(t - tau)}
  diffusion:
    W: {v: sigma}
  observables: {variance: 'average(x^2, t_end/2)'}
  dt: 0.1
  t_end: 60
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.1
t_end: 5.0
ensemble: 150
seed: 0
watch: continuous
sampling: random
adapt: false
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
