"""Everything random about a path, keyed by seed, path, step and noise."""

import math

from ...models.native.compiler import compiled, inlined
from ...models.native.lanes import from_bits
from ...models.native.pointers import offset
from ...models.native.records import Lanes, Reals, Rows
from .layout import Brownian
from .philox import normal_pair, random_words, uniform

_STEPS, _BRIDGE, _COINS, _START = (purpose << 16 for purpose in range(4))


@compiled
def _draw(seed: int, path: int, step: int, part: int, stream: int, spare: Rows) -> Lanes:
    """One normal now. Its twin waits in spare[0] for the next step or part."""
    now, spare[0] = normal_pair(seed, path, step, part, stream)
    return now


@inlined
def increments(b: Brownian, pack: Rows, path: int, step: int, part: int, h: float) -> None:
    """Set dW for the parts from `part` on, of a step of length h, and keep W up to date."""
    n = b.noises
    for j in range(n):
        W = offset(pack, b.row + j)
        spare, left, bridge_spare = offset(W, n), offset(W, 2 * n), offset(W, 3 * n)
        if part == 0:
            z = spare[0] if step & 1 else _draw(b.seed, path, step >> 1, 0, _STEPS + j, spare)
            b.dW[j] = math.sqrt(h) * z
            W[0] += b.dW[j]
            if b.parts == 1:
                continue
            left[0] = b.dW[j]
        before = left[0]
        for p in range(part, min(part + b.stride, b.parts)):
            # A Brownian bridge: this part, given what is left of the step's increment.
            if p & 1:
                z = bridge_spare[0]
            else:
                z = _draw(b.seed, path, step, p >> 1, _BRIDGE + j, bridge_spare)
            rest = 1 - 1 / (b.parts - p)
            left[0] = rest * left[0] - math.sqrt(rest * h / b.parts) * z
        b.dW[j] = before - left[0]


@compiled
def toss_coins(b: Brownian, path: int, step: int, part: int, coins: Rows) -> None:
    """A random bit for each pair of noises."""
    for i in range(b.noises * (b.noises - 1) // 256 + 1):
        first, second = random_words(b.seed, path, step, part, _COINS + i)
        coins[2 * i], coins[2 * i + 1] = from_bits(first), from_bits(second)


@compiled
def draw_start(b: Brownian, path: int, states: int, laws: Reals, x: Rows) -> None:
    for i in range(states):
        location, scale, is_uniform = laws[3 * i], laws[3 * i + 1], laws[3 * i + 2]
        if is_uniform:
            x[i] = location + scale * uniform(random_words(b.seed, path, 0, 0, _START + i)[0])
        else:
            x[i] = location + scale * _draw(b.seed, path, 0, 0, _START + i, offset(x, i))
