model:
  name: neuron
  description: Leaky integrate-and-fire neuron; time is in membrane time constants
  parameters: {mu: 0.8, sigma: 0.4, threshold: 1, reset: 0}
  states: {v: 0}
  drift: {v: mu - v}
  diffusion:
    W: {v: sigma}
  events:
    spike:
      when: v > threshold
      set: {v: reset}
  observables: {spikes: count(spike)}
  dt: 0.02
  t_end: 20
scheme: {name: gcsiml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.02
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
