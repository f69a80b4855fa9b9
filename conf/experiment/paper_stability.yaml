# @package _global_
# The paper's phase portraits of the Duffing–Van der Pol oscillator, as its wells move apart.
defaults:
  - override /model: duffing_van_der_pol
  - override /reference: paper
sweep:
  - model.parameters.alpha: [0.5, 1, 3, 5]
    scheme: [ml, gceml, siml, gcsiml, iml, gciml]
