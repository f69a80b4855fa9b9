description: A frame of n yielding storeys in an earthquake (metres and seconds; all is per unit mass)
parameters:
  n: 3
  k[i]: 400*(1 - 0.5*(i - 1)/n)     # stiffness of each storey, which falls with height
  c: 0.01                           # damping, over the stiffness
  alpha: 0.2                        # stiffness after yielding, over that before
  dy: 0.02                          # drift at which a storey yields
  limit: 0.055                      # drift at which it fails
  S0: 0.1                           # intensity of the shaking
indices: {i: 1..n}
spectra:
  quake:                            # Kanai and Tajimi's, on firm ground
    density: S0*(1 + 1.44*(f/2.5)^2)/((1 - (f/2.5)^2)^2 + 1.44*(f/2.5)^2)
    band: [0, 8]
define:
  ground: 4*(exp(-0.5*t) - exp(-t))*quake
  u[0]: 0
  v[0]: 0
  d[i]: u[i] - u[i-1]
  rate[i]: v[i] - v[i-1]
  F[i]: k[i]*(alpha*d[i] + (1 - alpha)*z[i] + c*rate[i])
  F[n+1]: 0
states: {u[i]: 0, v[i]: 0, z[i]: 0}
drift:
  u[i]: v[i]
  v[i]: F[i+1] - F[i] - ground
  z[i]: rate[i] - (abs(rate[i])*z[i]*abs(z[i]) + rate[i]*z[i]^2)/(2*dy^2)     # Bouc and Wen's
observables:
  sway[i]: peak(abs(d[i]))
  failed: ever(max(abs(d[i]) for i) > limit)
dt: 0.04
t_end: 6
