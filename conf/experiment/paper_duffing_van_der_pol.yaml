# @package _global_
# The paper's mean displacement and velocity of the Duffing–Van der Pol oscillator.
defaults:
  - override /model: duffing_van_der_pol
  - override /reference: paper
sweep:
  - scheme: [ml, gceml, siml, gcsiml, iml, gciml]
