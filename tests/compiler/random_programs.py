"""Seeded random functions within the translator's subset.

Each takes a `Case` and writes its findings to `w.out`. Integers are kept small, divisors are never
0, and floats never overflow, so Python has an answer for all of them.
"""

import random

HEADER = """
import math
from gcm.runner.compiler.language import compiled, inlined
from gcm.runner.compiler.records import Integers, Reals, Record, Rows, Varying

class Case(Record):
    m: int
    n: int
    flag: bool
    k: Varying
    u: float
    v: float
    log: Integers
    out: Reals

@compiled
def noted(w: Case, value: int) -> int:
    '''The log depends on how often it is called, and in which order.'''
    w.log[0] = (31 * w.log[0] + value) % 1000003
    return value

@inlined
def split(a: int, b: int) -> tuple[int, int]:
    if a < b:
        return b - a, a
    return a, b
"""
CELLS = 8  # of `out` that statements write; the variables' last values follow
INTEGERS, FLOATS = ("a", "b", "c"), ("p", "q")
OUTPUTS = CELLS + len(INTEGERS) + len(FLOATS)

# I is an integer, F a float, B a bool, N any of those, and T a comparison's sign.
_FORMS = {
    "I": (
        *("(I + I)", "(I - I)", "(I * I)", "(I // (I or 3))", "(I % (I or -3))", "(I // -4)"),
        *("(I % 5)", "(I % -5)", "(I & I)", "(I | I)", "(I ^ I)", "(~I)", "(-I)", "(-B)"),
        *("(I >> abs(I))", "(I >> 70)", "(I << (I & 3))", "(0 << abs(I))", "(I % 9) ** 3"),
        *("(B + B)", "(I * B)", "abs(I)", "min(I, I)", "max(I, I, I)", "(I or I)", "(I and I)"),
        *("(I if N else I)", "noted(w, I)", "noted(w, I)", "(I, I)[-1]", "(c := I % 50)"),
        *("int(S)", "math.floor(S)", "math.ceil(S)", "math.trunc(S)", "math.floor(I)", "int(B)"),
    ),
    "F": (
        *("(F + N)", "(N - F)", "(F * N)", "(N / (I or 7))", "(N / (abs(F) + 0.5))", "(-F)"),
        *("abs(F)", "min(F, F)", "max(F, F, F)", "(F or F)", "(F and F)", "(F if N else F)"),
        *("float(N)", "math.sqrt(abs(N))", "S ** 3", "float(I or F)", "math.fabs(N)"),
    ),
    "B": (
        *("(N T N)", "(I T I)", "(N T noted(w, I) T N)", "(I T I T noted(w, I) T I)", "(not N)"),
        *("(B and B)", "(B or B)", "(B & B)", "(B ^ B)", "bool(N)", "(not (N and N or N))"),
    ),
    "S": ("min(40.5, max(-40.5, F))",),  # small, and never NaN
}
_LEAVES = {
    "I": (*INTEGERS, "w.m", "w.n", "w.k", "0", "1", "2", "(-1)", "(-7)", "13"),
    "F": (*FLOATS, "w.u", "w.v", "0.0", "4.0", "(-1.5)", "0.1"),
    "B": ("w.flag", "True", "False", "(a < b)"),
}
_CELL = f"w.out[noted(w, I) % {CELLS}]"
_SIMPLE = (
    *("a = I % 101 - 50", "b = I % -23", "c = a = I % 11", "p = S", "q = S", "q += S", "b //= -2"),
    *("a, b = b, a", "a, b = split(I % 9, I % 9)", f"a, w.out[a % {CELLS}] = I % 17, N", "pass"),
    *(f"{_CELL} = N", f"{_CELL} += N", f"{_CELL} -= noted(w, I)", f"{_CELL}, {_CELL} = N, N"),
)
_RANGES = ("I % 4", "I % 5, I % 7", "I % 7 - 3, I % 7 - 3, I % 5 - 2 or -1", "3, -2, w.n or 1")


class _Writer:
    def __init__(self, seed):
        self.pick = random.Random(seed).choice

    def filled(self, form, depth=2):
        return "".join(self.part(sign, depth) for sign in form)

    def part(self, sign, depth):
        if sign == "T":
            return self.pick(["<", "<=", ">", ">=", "==", "!="])
        kind = self.pick("IFB") if sign == "N" else sign
        if kind not in _FORMS:
            return sign
        if kind in _LEAVES and (depth <= 0 or self.pick(range(4)) == 0):
            return self.pick(_LEAVES[kind])
        return self.filled(self.pick(_FORMS[kind]), depth - 1)

    def block(self, depth, count=2, in_loop=False):
        return ["    " + line for _ in range(count) for line in self.statement(depth, in_loop)]

    def statement(self, depth, in_loop):
        kind, i = self.pick(range(9)), f"i{depth}"
        if kind == 0:
            leave = self.pick(["break", "continue"]) if in_loop else "return"
            return [self.filled("if B and B:"), f"    {leave}"]
        if kind > 3 or not depth:
            return [self.filled(self.pick(_SIMPLE))]
        body = self.block(depth - 1, in_loop=in_loop or kind > 1)
        if kind == 1:
            return [self.filled("if N:"), *body, "else:", *self.block(depth - 1, 1, in_loop)]
        if kind == 2:  # to set its variable or its bounds' does not steer the loop
            uses = [f"    noted(w, {i})", f"    {i} += 2", f"    b = {i}"]
            return [self.filled(f"for {i} in range({self.pick(_RANGES)}):"), *uses, *body]
        return [f"{i}w = 0", self.filled(f"while ({i}w := {i}w + 1) < 4 and N:"), *body]


def program(seed):
    """The text of `stage_<seed>`."""
    names = ", ".join(INTEGERS + FLOATS)
    lines = [
        f"def stage_{seed}(w: Case, x: Rows, h: float) -> None:",
        f"    {names} = w.m, w.n, w.k, w.u, h",
        *_Writer(seed).block(depth=2, count=5),
        *(f"    w.out[{CELLS + k}] = {name}" for k, name in enumerate(INTEGERS + FLOATS)),
    ]
    return "\n".join(lines)
