"""Keep the disturbance of `lyapunov()` near the length 1, so that it cannot overflow.

Its equation is linear, so dividing it by its length changes nothing but the logarithm beside it.
"""

from ...compiler.elementary import normal_log
from ...compiler.language import anywhere, offset, spread, sqrt, where
from ...compiler.records import Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper

_WIDEST = 16.0  # of its squared length, either way
_TINY = 1e-300


class Tangent(Stepper):
    first: int  # among the states
    count: int  # the logarithm follows them


def rescale(w: Tangent, x: Rows, h: float) -> None:
    u, square = offset(x, w.first), spread(0.0)
    for i in range(w.count):
        square += u[i] * u[i]
    is_far = (square > _WIDEST) | ((square < 1 / _WIDEST) & (square > _TINY))
    if anywhere(is_far):
        square = where(is_far, square, 1.0)
        u[w.count] += where(is_far, 0.5 * normal_log(square), 0.0)
        factor = 1.0 / sqrt(square)
        for i in range(w.count):
            u[i] *= factor


def install(assembly: Assembly) -> None:
    """Follows the stage that makes y the state."""
    if tangent := assembly.model.tangent:
        workspace = assembly.workspace(Tangent, first=tangent.start, count=len(tangent))
        assembly.settle.append(Stage(rescale, workspace))
