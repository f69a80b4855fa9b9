"""A stand-in for the Lévy areas Aⱼₖ: ±h/2, by a fair coin for each pair of noises."""

from dataclasses import dataclass

from ...compiler.elementary import sign_from
from ...compiler.language import bits_of, from_bits, inlined, spread
from ...compiler.records import Lanes, Rows, rows
from ...compiler.terms import Coefficients
from ..assembly import Assembly, Stage
from ..layout import NODE, PART, PATH, STEP, Stepper
from ..noise.philox import COINS, random_words
from ..steps.milstein import clipped


@dataclass(eq=False)
class Coins(Stepper):
    coins: Rows  # 64 to a number


def toss(w: Coins, x: Rows, h: float) -> None:
    part = w.at[PART] + w.at[NODE]  # one of them is 0
    for i in range(w.noises * (w.noises - 1) // 256 + 1):
        first, second = random_words(w.seed, w.at[PATH], w.at[STEP], part, COINS + i)
        w.coins[2 * i], w.coins[2 * i + 1] = from_bits(first), from_bits(second)


@inlined
def area_term(at: Coefficients, i: int, coins: Rows, area: float) -> Lanes:
    """Σⱼₖ Lʲfₖ Aⱼₖ for state i, once Lf and the bracket are evaluated."""
    Lf, bracket, term, cap = at.Lf, at.bracket, spread(0.0), spread(0.0)
    for e in range(Lf.first[i], Lf.first[i + 1] if Lf.is_singular else 0):
        cap += 2.0 * abs(Lf.values[e])  # it binds only where Lf was limited
    for e in range(bracket.first[i], bracket.first[i + 1]):
        pair = bracket.noise[e] * (bracket.noise[e] - 1) // 2 + bracket.along[e]
        value = clipped(bracket.values[e], cap) if Lf.is_singular else bracket.values[e]
        term += value * area * sign_from(bits_of(coins[pair >> 6]), pair & 63)
    return term


def new_coins(assembly: Assembly) -> Rows:
    """They are tossed at every step, unless the noise commutes."""
    coins = rows(assembly.stepper.noises**2 // 128 + 2)
    if assembly.stepper.start.bracket.count:
        workspace = assembly.workspace(Coins, coins=coins)
        assembly.enter.append(Stage(toss, workspace))
    return coins
