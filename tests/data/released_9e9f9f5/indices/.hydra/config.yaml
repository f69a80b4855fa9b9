model:
  name: shear_building
  description: Five-storey shear building whose ground shakes as fading white noise;
    SI units
  parameters: {m: 200000.0, k: 350000000.0, c: 1200000.0, intensity: 0.5, limit: 0.012}
  define: {shake: -m*intensity*(t/2)*exp(1 - t/2)}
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
  observables: {roof: peak(abs(u5)), damaged: ever(abs(u1) > limit)}
  dt: 0.01
  t_end: 10
scheme: {name: gceml}
correction: {name: additive, cap: 0.1, rho: null}
reference: {name: fine, refine: 16, path: null}
dt: 0.01
t_end: 1.0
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
