"""The forms of the Girsanov correction. Each also has a file in conf/correction."""

from . import additive, kushner, parabolic, weights

CORRECTIONS = {
    "additive": additive.CORRECTION,
    "parabolic": parabolic.CORRECTION,
    "weights": weights.CORRECTION,
    "kushner": kushner.CORRECTION,
}
