"""The Kallianpur–Striebel form: the noisy states keep their plain step, and Z corrects them.

It has the additive form's law and weak order 2, with fewer effective paths, and takes each step
twice. Pick it to see the weights themselves.
"""

from functools import partial

from . import additive
from .correction import Correction

CORRECTION = Correction(
    partial(additive.install, is_shifted=True), weak_order=2, is_weighted=True, keeps_log_z=True
)
