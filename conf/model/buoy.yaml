description: Heave of a moored buoy in a JONSWAP sea (metres and seconds)
parameters:
  Hs: 4               # significant wave height
  Tp: 10              # peak period of the sea
  gamma: 3.3          # how sharp that peak is
  fp: 1/Tp
  w: 2*pi/8           # natural frequency
  zeta: 0.05
  drag: 0.05
spectra:
  eta:                # height of the water, whose RMS is Hs/4
    density: >
      (1 - 0.287*log(gamma))*5/16*Hs^2*fp^4/f^5*exp(-1.25*(fp/f)^4)
      *gamma^exp(-(f/fp - 1)^2/(2*where(f < fp, 0.07, 0.09)^2))
    band: [0.03, 1]
states: {x: 0, v: 0}
drift: {x: v, v: w^2*(eta - x) - 2*zeta*w*v - drag*v*abs(v)}
observables:
  heave_variance: average(x^2, t_end/4)
  largest: peak(abs(x))
dt: 0.25
t_end: 600
