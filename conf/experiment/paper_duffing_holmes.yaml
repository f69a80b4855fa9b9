# @package _global_
# The paper's means and phase portraits of the Duffing–Holmes oscillator.
defaults:
  - override /model: duffing_holmes
  - override /reference: paper
ensemble: 5000  # the paper's 200 paths leave more noise than the corrected schemes' error
sweep:
  - scheme: [ml, gceml, siml, gcsiml, iml, gciml]
