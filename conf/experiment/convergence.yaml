# @package _global_
# Weak and strong orders of every scheme. Add model= and dt= to study a model of your own.
ensemble: 20000
store:
  points: 161
sweep:
  - scheme: [ml, gceml, siml, gcsiml, iml, gciml]
    dt: [2^-4, 2^-5, 2^-6]
