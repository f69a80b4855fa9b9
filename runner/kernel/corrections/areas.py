"""A stand-in for the Lévy areas Aⱼₖ: ±h/2, by a fair coin for each pair of noises."""

import math

from ...compiler.elementary import sign_from
from ...compiler.language import bits_of, from_bits, inlined, spread
from ...compiler.records import Lanes, Rows, rows
from ...compiler.terms import Coefficients
from ..assembly import Assembly, Stage
from ..layout import NODE, PART, STEP, Stepper
from ..noise.draws import COINS, words_in_step
from ..steps.milstein import clipped

_COINS_PER_DRAW = 128


class Coins(Stepper):
    coins: Rows  # 64 to a number


def toss(w: Coins, x: Rows, h: float) -> None:
    part = w.at[PART] + w.at[NODE]  # one of them is 0
    pairs = w.noises * (w.noises - 1) // 2
    for i in range(pairs // _COINS_PER_DRAW + 1):
        first, second = words_in_step(w, w.at[STEP], part, COINS + i)
        w.coins[2 * i], w.coins[2 * i + 1] = from_bits(first), from_bits(second)


@inlined
def area_term(at: Coefficients, i: int, coins: Rows, area: float) -> Lanes:
    """Σⱼₖ Lʲfₖ Aⱼₖ for state i, once Lf and the bracket are evaluated."""
    Lf, bracket, term, cap = at.Lf, at.bracket, spread(0.0), spread(0.0)
    if Lf.is_singular:
        for e in range(Lf.first[i], Lf.first[i + 1]):
            cap += 2.0 * abs(Lf.values[e])  # it binds only where Lf was limited
    for e in range(bracket.first[i], bracket.first[i + 1]):
        pair = bracket.noise[e] * (bracket.noise[e] - 1) // 2 + bracket.along[e]
        value = clipped(bracket.values[e], cap) if Lf.is_singular else bracket.values[e]
        term += value * area * sign_from(bits_of(coins[pair >> 6]), pair & 63)
    return term


def new_coins(assembly: Assembly) -> Rows:
    """They are tossed at every step, unless the noise commutes."""
    pairs = math.comb(assembly.stepper.noises, 2)
    coins = rows(2 * (pairs // _COINS_PER_DRAW + 1))
    if assembly.stepper.start.bracket.count:
        workspace = assembly.workspace(Coins, coins=coins)
        assembly.enter.append(Stage(toss, workspace))
    return coins
