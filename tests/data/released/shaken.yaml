parameters: {k: 4, sigma: 0.5}
inputs:
  push: {file: push.csv, scale: 2}
states: {x: normal(0, 0.2), v: uniform(-1, 1)}
drift: {x: v, v: push - k*x - 0.3*v - x^3}
diffusion:
  U: {v: sigma*cos(x)}
  W: {x: 0.1*v}
observables:
  top: peak(abs(x))
  failed: ever(x > 0.4)
  energy: v^2/2 + k*x^2/2
dt: 0.05
t_end: 1
