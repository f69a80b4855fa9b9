# docs/settings.md explains each of these.
defaults:
  - _self_
  - model: duffing_van_der_pol
  - scheme: gceml
  - correction: additive
  - reference: fine
  - experiment: null

dt: null        # the model's
t_end: null     # the model's
t_start: null   # the model's, or 0
ensemble: 200
seed: 0
sampling: null  # random, or with a tolerance sobol
adapt: null     # false, unless a tolerance chooses it
tolerance: null
absolute_tolerance: 0
targets: null   # every observable, or else every state
budget: null    # 2e10 path-steps
rare: null      # none, unless a tolerance chooses some
replicas: null  # 32, unless a tolerance chooses them
slopes: null
slope_change: null  # 2.3%, or 1% for a rare event; a tolerance halves it as needed
sensitivity: false
data:           # data=record.csv sets its file
  file: null
  time: null
  dt: null
  column: null
  scale: null
  time_scale: null
  skip: null
  decimal: null
  date_order: null
fit: null
filter: null    # it is chosen
watch: null     # continuous, unless an earlier run that is taken up watched the steps
correction:
  cap: 0.1
  rho: null     # the ensemble's RMS of the diffusion
reference:
  refine: 16
  path: null
store:
  paths: 200
  points: 1001
measure:
  distribution: false
  covariance: false
  spectrum: false
  start: null   # a density is of t_end, and a spectrum of the whole run
plots: true
threads: null   # the cores that this process may use
shards: 1
out: null       # a new folder under outputs/
sweep: null     # an experiment's grids of settings
