# @package _global_
# The paper's gyroscope: every scheme at the coarse step, and its plain runs at fine ones.
defaults:
  - override /model: gyroscope
  - override /reference: exact  # the paper's own references are 11% high and 66% low
sweep:
  - scheme: [ml, gceml, siml, gcsiml, iml, gciml]
    dt: 6e-6
  - scheme: [ml, iml]
    dt: [1e-7, 1e-8]
