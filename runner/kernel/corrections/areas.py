"""A stand-in for the Lévy areas Aⱼₖ: ±h/2, by a fair coin for each pair of noises."""

from dataclasses import dataclass

from ...compiler.elementary import sign_from
from ...compiler.language import bits_of, from_bits, inlined
from ...compiler.records import Lanes, Rows, rows
from ..assembly import Assembly, Stage
from ..layout import PART, PATH, STEP, Stepper
from ..philox import COINS, random_words


@dataclass(eq=False)
class Coins(Stepper):
    seed: int
    coins: Rows  # 64 to a number


def toss(w: Coins, x: Rows, h: float) -> None:
    for i in range(w.noises * (w.noises - 1) // 256 + 1):
        first, second = random_words(w.seed, w.at[PATH], w.at[STEP], w.at[PART], COINS + i)
        w.coins[2 * i], w.coins[2 * i + 1] = from_bits(first), from_bits(second)


@inlined
def area_sign(coins: Rows, j: int, k: int) -> Lanes:
    """The sign of Aⱼₖ, for j < k."""
    pair = k * (k - 1) // 2 + j
    return sign_from(bits_of(coins[pair >> 6]), pair & 63)


def new_coins(assembly: Assembly) -> Rows:
    """They are tossed at every step, unless the noise commutes."""
    coins = rows(assembly.stepper.noises**2 // 128 + 2)
    if assembly.stepper.start.bracket.count:
        workspace = assembly.workspace(Coins, seed=assembly.seed, coins=coins)
        assembly.draw.append(Stage(toss, workspace))
    return coins
