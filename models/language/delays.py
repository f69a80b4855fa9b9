"""`x(t - tau)`: the earlier value of a state, a load or an input."""

import math
from typing import NamedTuple

from ..errors import InputError
from .expressions import ZERO, Expression, evaluate, substituted, variable, walk

_ROUNDING = 1e-14
_PROBES = (0.7, -3.1, 1e3)  # times, in delays, at which the delay must be the same


class Delay(NamedTuple):
    state: int  # or the number of the load or the input
    tau: float
    key: str  # of its expression, whatever the parameters' values are


def delay_of(name: str, state: int, time: Expression) -> Delay:
    """`time` is what stands in the brackets."""
    example = f"as in {name}(t - tau), where tau is a number or a fixed parameter"
    if time.op == "time" or "time" not in time.uses:
        raise InputError(
            f"{name!r} is not a function; write {name} alone, or {name}*(...), or for an earlier"
            f" value {name}(t - tau)"
        )
    if time.uses != {"time"}:
        raise InputError(f"the delay of {name} varies or is random; give a constant, {example}")
    offset = substituted(time, {variable("time").key: ZERO})
    tau = -offset.value
    largest = max((abs(part.value) for part in walk([time]) if part.is_number), default=0)
    for t in (probe * (abs(tau) or 1) for probe in _PROBES):
        rounding = _ROUNDING * (abs(t) + largest)
        if not math.isclose(t - evaluate(time, {"time": [t]}), tau, rel_tol=1e-9, abs_tol=rounding):
            raise InputError(f"the delay of {name} varies with t; give a constant, {example}")
    if not -_ROUNDING <= tau < math.inf:
        raise InputError(f"the delay of {name} is {tau:g}, and must be 0 or more, {example}")
    return Delay(state, max(0.0, tau), offset.key)
