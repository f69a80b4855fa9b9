description: Sway of a tower of n storeys about its mean position, in gusts along the wind (SI units)
parameters:
  n: 40
  z[i]: 3.5*i                       # height of each floor
  m: 6e5                            # a floor's mass
  k: 1.4e9                          # a storey's stiffness
  c: 0.02                           # damping, over the stiffness
  drag: 1.25*1.3*30*3.5             # the air's density, the drag coefficient and a floor's area
  U10: 25                           # mean wind at 10 m
  U[i]: U10*(z[i]/10)^0.2
  su: 5                             # std of the gusts
  L: 100                            # their length
  C: 10                             # how fast they lose coherence with distance
indices: {i: 1..n, j: 1..n}
spectra:
  wind[i]: {density: "4*su^2*L/U[i]/(1 + 6*f*L/U[i])^(5/3)", band: [0, 1]}      # Kaimal's
coherence:
  wind[i]: {wind[j]: "exp(-C*f*abs(z[i] - z[j])/(1.4*U10))"}                    # Davenport's
define:
  u[0]: 0
  v[0]: 0
  shear[i]: k*(u[i] - u[i-1] + c*(v[i] - v[i-1]))
  shear[n+1]: 0
states: {u[i]: 0, v[i]: 0}
drift:
  u[i]: v[i]
  v[i]: (shear[i+1] - shear[i] + drag*U[i]*(wind[i] - v[i]))/m
observables:
  sway_variance: average(u[n]^2, 100)
  largest: peak(abs(u[n]))
dt: 0.125
t_end: 600
