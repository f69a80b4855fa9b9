description: Oscillator under white noise that strikes a stop on one side
parameters:
  zeta: 0.05          # damping ratio
  sigma: 0.5
  gap: 0.5            # from the rest position to the stop
  restitution: 0.8
states: {x: 0, v: 0}
drift: {x: v, v: -x - 2*zeta*v}
diffusion:
  W: {v: sigma}
events:
  impact: {when: x > gap, set: {v: -restitution*v}}
observables:
  impacts: count(impact)
  first_impact: first(x > gap)
  damped_work: integral(2*zeta*v^2)
dt: 0.05
t_end: 30
