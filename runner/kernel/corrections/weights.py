"""The Kallianpur–Striebel form: the noisy states keep their plain step, and Z corrects them.

It has the additive form's law, with fewer effective paths.
"""

from functools import partial

from . import additive
from .correction import Correction

CORRECTION = Correction(
    partial(additive.install, is_shifted=True), weak_order=2, is_weighted=True, keeps_log_z=True
)
