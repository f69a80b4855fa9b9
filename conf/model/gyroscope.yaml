description: Ring-type MEMS gyroscope whose angular rate fluctuates; SI units
parameters:
  E: 210e9            # Young's modulus
  rho: 8800           # density
  r: 500e-6           # the ring's radius
  width: 12.5e-6
  thickness: 12.5e-6
  xi: 0.008           # damping ratio
  mu0: 14.9e-4        # strength of the rate's noise
  P: 6                # amplitude of the drive
  omega: 2*pi         # and its frequency
  delta_m: 0          # mass mismatch
  rate: 2*pi          # the final angular rate
  rise: 0.005         # and the time taken to reach it
define:
  A: width*thickness
  I: width*thickness^3/12
  a: 4*E*I/r^4 + E*A/r^2
  b: 4*E*I/r^4 + 4*E*A/r^2
  c: 16*E*I/r^4 + E*A/r^2
  gamma: (b + 4*a)/(2*(a + b))
  kappa1: (b*c - 4*a^2)/(rho*A*(a + b))
  kappa2: 4*(b + c - 4*a)/(a + b) - 4*(b*c - 4*a^2)/(a + b)^2
  omega0: sqrt(kappa1)
  Omega: where(t < rise, rate*(1 - cos(pi*t/rise))/2, rate)
  K: kappa1 + kappa2*Omega^2
states: {q1: 1e-5, v1: 0, q2: 0, v2: 0}
drift:
  q1: v1
  v1: -K*q1 - 2*xi*omega0*v1 + 2*Omega*gamma*v2 + P*cos(omega*t)
  q2: v2
  v2: (-K*q2 - 2*xi*omega0*v2 - 2*Omega*gamma*v1)/(1 + delta_m)
diffusion:
  W:
    v1: 2*mu0*(-Omega*kappa2*q1 + gamma*v2)
    v2: 2*mu0*(-Omega*kappa2*q2 - gamma*v1)/(1 + delta_m)
dt: 6e-6
t_end: 0.001
paper_reference: {ml: 6e-9, iml: 6e-8}
