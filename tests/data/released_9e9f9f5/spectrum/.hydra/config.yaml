model:
  name: buoy
  description: Heave of a moored buoy in a JONSWAP sea (metres and seconds)
  parameters: {Hs: 4, Tp: 10, gamma: 3.3, fp: 1/Tp, w: 2*pi/8, zeta: 0.05, drag: 0.05}
  spectra:
    eta:
      density: '(1 - 0.287*log(gamma))*5/16*Hs^2*fp^4/f^5*exp(-1.25*(fp/f)^4) *gamma^exp(-(f/fp
        - 1)^2/(2*where(f < fp, 0.07, 0.09)^2))

        '
      band: [0.03, 1]
  states: {x: 0, v: 0}
  drift: {x: v, v: w^2*(eta - x) - 2*zeta*w*v - drag*v*abs(v)}
  observables: {heave_variance: 'average(x^2, t_end/4)', largest: peak(abs(x))}
  dt: 0.25
  t_end: 600
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.25
t_end: 10.0
ensemble: 150
seed: 0
watch: continuous
sampling: random
adapt: false
store: {paths: 3, points: 6}
shards: 1
checksums: {}
plots: false
threads: null
