description: Bouc–Wen hysteretic oscillator under a harmonic force and white noise
parameters:
  omega: 2*pi         # natural frequency before yield
  zeta: 0.05          # damping ratio
  alpha: 0.1          # stiffness after yield, over that before
  beta: 5             # beta, gamma and n shape the loop
  gamma: 5
  n: 2
  force: 8
  sigma: 1
define:
  restoring: omega^2*(alpha*x + (1 - alpha)*z)
states: {x: 0, v: 0, z: 0}
drift:
  x: v
  v: force*sin(0.8*omega*t) - 2*zeta*omega*v - restoring
  z: v*(1 - abs(z)^n*(gamma + beta*sign(v*z)))
diffusion:
  W: {v: sigma}
observables:
  largest_x: peak(abs(x))
dt: 0.01
t_end: 5
