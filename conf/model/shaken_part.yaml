description: Fatigue of a bracket on a shaker that follows a test profile (metres, seconds and MPa)
parameters:
  w: 2*pi*100         # natural frequency
  zeta: 0.05
  stiffness: 5e5      # MPa of stress for a metre of deflection
  C: 1e12             # the S-N curve: cycles to failure = C/range^3
spectra:
  base:               # acceleration; the table is in Hz and g^2/Hz, and has an RMS of 6.06 g
    table: [[20, 0.01], [80, 0.04], [350, 0.04], [2000, 0.007]]
    scale: 9.81^2
states: {x: 0, v: 0}
drift: {x: v, v: -w^2*x - 2*zeta*w*v - base}
define: {stress: stiffness*x}
observables:
  damage: rainflow(stress, 3)/C     # Miner's sum; the part fails at 1
  largest_stress: peak(abs(stress))
dt: 0.0001
t_end: 1
