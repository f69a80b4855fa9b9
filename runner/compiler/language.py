"""The words of compiled code. They stand for what the `translator` writes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from .records import Lanes, Words

F = TypeVar("F", bound=Callable[..., Any])
V = TypeVar("V")

FALLBACK_SYMBOL = "gcm_compile_fallback"  # of the function that gives a fallback's address


@dataclass(frozen=True)
class Marking:
    is_inlined: bool
    slice_width: int = 0
    is_fallback: bool = False
    is_attempt: bool = False
    is_repeated: bool = False

    def __call__(self, function: F) -> F:
        vars(function)["marking"] = self
        return function


compiled = Marking(is_inlined=False)
"""Marks a function that is called from compiled code only."""
inlined = Marking(is_inlined=True)
"""Likewise, a short one whose values should stay in registers."""
fallback = Marking(is_inlined=False, is_fallback=True)
"""Likewise, one that few runs enter. It is compiled when first called, and returns nothing."""
attempt = Marking(is_inlined=True, is_attempt=True)
"""Likewise, one that can be begun again from any fallback within it.

Before those it changes only scratch memory, and it reads none that an earlier attempt has left.
Specialised code then needs to keep nothing for the fallbacks' sake.
"""
repeated_attempt = Marking(is_inlined=True, is_attempt=True, is_repeated=True)
"""Likewise, one that is made in a loop, and so may read what the code after it has left."""


def sliced(width: int) -> Marking:
    """Marks a function to be run on `width` paths at a time, since a pack overflows the registers.

    It takes the number of its first path, then Rows and plain numbers, and returns nothing.
    """
    return Marking(True, width)


class Primitive:
    """The operation of this name in `lanes` or `pointers`, made with any `arguments`."""

    def __init__(self, name: str, *arguments: object) -> None:
        self.name, self.arguments = name, arguments

    def __call__(self, *values: Any) -> Any:
        raise TypeError(f"{self.name} works in compiled code only")


class _Offset(Protocol):
    def __call__(self, vector: V, start: int, /) -> V: ...


where: Callable[..., Lanes] = Primitive("where")
larger: Callable[..., Lanes] = Primitive("larger")
"""The larger of two values; the second if either is NaN."""
smaller: Callable[..., Lanes] = Primitive("smaller")
"""Likewise."""
sqrt: Callable[..., Lanes] = Primitive("sqrt")
spread: Callable[[float], Lanes] = Primitive("spread")
spread_word: Callable[[int], Words] = Primitive("spread_word")
anywhere: Callable[..., bool] = Primitive("anywhere")
any_above: Callable[..., bool] = Primitive("any_above")
"""`any_above(a, b)` is `anywhere(~(a <= b))`, and faster. So NaN counts as above."""
total: Callable[[Lanes], float] = Primitive("total")
largest: Callable[[Lanes], float] = Primitive("largest")
"""The largest lane of a pack that holds no NaN."""
lower_twice: Callable[[Lanes], Lanes] = Primitive("lower_twice")
"""The lower half of the lanes, in both halves."""
upper_twice: Callable[[Lanes], Lanes] = Primitive("upper_twice")
bits_of: Callable[[Lanes], Words] = Primitive("bits_of")
from_bits: Callable[..., Lanes] = Primitive("from_bits")
reversed_bits: Callable[[Words], Words] = Primitive("reversed_bits")
lane_words: Callable[[], Words] = Primitive("lane_words")
lane_numbers: Callable[[], Lanes] = Primitive("lane_numbers")
offset: _Offset = Primitive("offset")
"""`offset(v, i)` is `v[i:]`."""
from_lane: _Offset = Primitive("from_lane")
"""`from_lane(rows, k)` is `rows[:, k:]`."""
scatter: Callable[..., None] = Primitive("scatter")
"""`scatter(rows, places, values)` is `rows[int(places[k]), k] = values[k]` for each lane k."""
gather: Callable[[Lanes], Lanes] = Primitive("gather")
"""The number at each lane's address. It is not checked."""
call: Callable[..., None] = Primitive("call")
"""`call(address, ...)` runs a routine that was compiled apart. Its arguments are not checked."""
poll: Callable[..., int] = Primitive("poll")
"""Read `flag[0]` afresh, because another thread may set it."""


def polynomial(*coefficients: float) -> Callable[[Lanes], Lanes]:
    """The function Σ coefficients[k] xᵏ, by Horner's rule."""
    return Primitive("polynomial", coefficients)


def fitted(function: Callable[[Any], Any], degree: int) -> Callable[[Lanes], Lanes]:
    """The polynomial that matches a function of arrays on [−1, 1], at Chebyshev's points."""
    return Primitive("fitted", function, degree)


def libm(name: str) -> Callable[..., Lanes]:
    """A function of the C library, which takes one path at a time."""
    return Primitive("libm", name)
