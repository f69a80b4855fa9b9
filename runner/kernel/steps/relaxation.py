"""An implicit step by bisection on one state at a time, for where Newton's method fails.

It needs no slope, so a square root's zero does not mislead it, and it stops at a jump as at a root.
"""

from ...compiler.language import anywhere, compiled, inlined, where
from ...compiler.records import Lanes, Mask, Rows
from ..layout import no_paths
from .residual import Implicit, implicit_residual

_TOLERANCE = 1e-12  # of a state's size
_SWEEPS = 30
_DOUBLINGS = 30
_BISECTIONS = 100
_POLE = 1e6  # a residual this many times a state's size marks a pole, not a jump


@compiled
def _residual_at(w: Implicit, dW: Rows, h: float, i: int, value: Lanes) -> Lanes:
    w.y[i] = value
    implicit_residual(w, w.y, dW, h, w.newton.residual)
    residual: Lanes = w.newton.residual[i]
    return residual


@inlined
def _settle(w: Implicit, dW: Rows, h: float, i: int, going: Mask) -> tuple[Mask, Mask]:
    """Move state i the way its residual points, to where that changes sign.

    Returns the paths that moved, and those that found no such place.
    """
    near = w.y[i]
    push = _residual_at(w, dW, h, i, near)
    size = abs(w.newton.base[i]) + abs(near) + abs(h * w.start.g.values[i]) + abs(w.S[i])
    way, slack = where(push > 0.0, 1.0, -1.0), _TOLERANCE * size
    beside = _residual_at(w, dW, h, i, near + 2.0 * way * slack)
    moves = going & (push != 0.0) & ~(way * beside <= 0.0)
    far, reach, is_open = near, push, moves
    for _ in range(_DOUBLINGS):
        if not anywhere(is_open):
            break
        far = where(is_open, near + reach, far)
        is_open &= ~(way * _residual_at(w, dW, h, i, far) <= 0.0)
        near, reach = where(is_open, far, near), 2.0 * reach
    for _ in range(_BISECTIONS):
        wide = moves & (abs(far - near) > slack)
        if not anywhere(wide):
            break
        middle = 0.5 * (near + far)
        is_before = way * _residual_at(w, dW, h, i, middle) > 0.0
        near, far = where(wide & is_before, middle, near), where(wide & ~is_before, middle, far)
    left = _residual_at(w, dW, h, i, near)
    return moves, is_open | (going & ~(abs(left) <= _POLE * (size + abs(push))))


@inlined
def relax(w: Implicit, dW: Rows, h: float, unsolved: Mask) -> Mask:
    """Sweep over the states until none moves. Returns the paths that do not come to rest."""
    going = unsolved
    for _ in range(_SWEEPS):
        unsolved &= ~going
        moved = no_paths()
        for i in range(w.states):
            moves, fails = _settle(w, dW, h, i, going)
            moved, unsolved, going = moved | moves, unsolved | fails, going & ~fails
        going &= moved
        if not anywhere(going):
            break
    return unsolved | going
