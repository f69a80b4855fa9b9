description: Leaky integrate-and-fire neuron; time is in membrane time constants
parameters: {mu: 0.8, sigma: 0.4, threshold: 1, reset: 0}
states: {v: 0}
drift: {v: mu - v}
diffusion:
  W: {v: sigma}
events:
  spike: {when: v > threshold, set: {v: reset}}
observables:
  spikes: count(spike)
dt: 0.02
t_end: 20
