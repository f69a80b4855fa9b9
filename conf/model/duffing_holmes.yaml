description: Duffing–Holmes oscillator, a forced buckled beam with additive noise; chaotic
parameters: {eps1: 0.25, eps2: 0.5, eps3: 0.5, eps4: 0.05}
states: {x: 0, v: 0}
drift:
  x: v
  v: -2*pi*eps1*v - 4*pi^2*eps2*x*(x^2 - 1) + 4*pi^2*eps3*cos(2*pi*t)
diffusion:
  W: {v: 4*pi^2*eps4}
dt: 0.01
t_end: 10
paper_reference: {ml: 1e-4}
