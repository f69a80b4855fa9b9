description: Geometric Brownian motion, with its closed form
parameters: {mu: 1.0, sigma: 0.5, x0: 1.0}
states: {x: x0}
drift: {x: mu*x}
diffusion:
  W: {x: sigma*x}
exact: {x: x0*exp((mu - sigma^2/2)*t + sigma*W)}
dt: 2^-4
t_end: 1
