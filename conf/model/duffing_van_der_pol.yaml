description: Duffing–Van der Pol oscillator with noise in its stiffness
parameters: {alpha: 5.0, sigma: 0.2}
states: {x: -3.1, v: 0}
drift:
  x: v
  v: (alpha - x^2)*x - v
diffusion:
  W: {v: sigma*x}
dt: 2^-4
t_end: 10
paper_reference: {ml: 2^-12}
