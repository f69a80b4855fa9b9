description: Five-storey shear building whose ground shakes as fading white noise; SI units
parameters:
  m: 2e5              # a floor's mass
  k: 3.5e8            # a storey's stiffness
  c: 1.2e6            # and its damping
  intensity: 0.5      # of the ground's acceleration at its strongest
  limit: 0.012        # of the first storey's drift
define:
  shake: -m*intensity*(t/2)*exp(1 - t/2)
second_order:
  coordinates: [u1, u2, u3, u4, u5]
  mass: [m, m, m, m, m]
  damping:
    - [2*c, -c, 0, 0, 0]
    - [-c, 2*c, -c, 0, 0]
    - [0, -c, 2*c, -c, 0]
    - [0, 0, -c, 2*c, -c]
    - [0, 0, 0, -c, c]
  stiffness:
    - [2*k, -k, 0, 0, 0]
    - [-k, 2*k, -k, 0, 0]
    - [0, -k, 2*k, -k, 0]
    - [0, 0, -k, 2*k, -k]
    - [0, 0, 0, -k, k]
  noise:
    W: [shake, shake, shake, shake, shake]
observables:
  roof: peak(abs(u5))
  damaged: ever(abs(u1) > limit)
dt: 0.01
t_end: 10
