"""A model -> the listings of its code, unless a few rows foretell that it is too large."""

import sys
import threading
from typing import Any

from .. import limits
from ..model import Model
from .derivatives import Calculus
from .forecast import check_couplings
from .listing import listings_of, operations_in

_recursing = threading.Lock()  # the limit is global, and two threads would put back each other's


def generate(model: Model, with_curvature: bool = False) -> dict[str, Any]:
    """The listing of `tick` and of each term, with their patterns."""
    with _recursing:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(max(limit, 40 * limits.EXPRESSION_DEPTH))
        try:
            calculus = Calculus(model)
            check_couplings(model, lambda states: operations_in(calculus.of_drift(states)))
            return listings_of(calculus.derived(with_curvature))
        finally:
            sys.setrecursionlimit(limit)
