"""The forms of the Girsanov correction. Each also has a file in conf/correction."""

from . import additive, kushner, weights

CORRECTIONS = {
    "additive": additive.CORRECTION,
    "weights": weights.CORRECTION,
    "kushner": kushner.CORRECTION,
}
