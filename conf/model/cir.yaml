description: Square-root (Cox–Ingersoll–Ross) process that often touches zero
parameters: {kappa: 0.1, theta: 0.1, sigma: 0.5}
states: {x: 0.1}
drift: {x: kappa*(theta - x)}
diffusion:
  W: {x: sigma*sqrt(x)}
bounds: {x: [0, inf]}
dt: 1/12
t_end: 5
