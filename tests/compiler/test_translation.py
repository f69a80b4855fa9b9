"""Compiled code does what Python does with the same function."""

import ctypes
import math
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gcm.runner.compiler import loader
from gcm.runner.compiler.checks import EXIT_STATUS
from gcm.runner.compiler.language import compiled, inlined
from gcm.runner.compiler.records import Reals
from gcm.runner.compiler.translator.build import optimised_module
from gcm.runner.compiler.translator.translation import Refusal


@compiled
def collatz_steps(n: int) -> int:
    steps = 0
    while n != 1:
        n, steps = 3 * n + 1 if n & 1 else n >> 1, steps + 1
    return steps


@inlined
def ordered(a: float, b: float) -> tuple[float, float]:
    if a < b:
        return a, b
    return b, a


def loops(n: int, x: float, out: Reals) -> None:
    for i in range(abs(n), -2, -2):
        if i == 3:
            continue
        for j in range(1, i):
            if j > 4:
                break
            out[0] += j * x
        out[1] += i
    a, b = 0, 1
    for _ in range(n):
        a, b = b, a + b
    out[2], out[3] = a, collatz_steps(abs(n) + 1)


def arithmetic(n: int, x: float, out: Reals) -> None:
    out[0], out[1], out[2] = n // 3, n % 3, n / 4
    out[3], out[4], out[5] = int(x), math.floor(x), math.ceil(x)
    out[6], out[7], out[8] = x**3 - -n, min(n, x, 2), max(abs(x), n >> 1, ~n)
    out[9] = math.sqrt(abs(x)) + (n > 0) + (x > 0)


def choices(n: int, x: float, out: Reals) -> None:
    out[0], out[1] = ordered(float(n), x)
    out[2] = -1 < n <= x
    out[3] = (n != 0 and x / n > 0.3) or not x > -1
    if (half := x / 2) > 1:
        value = 1
    elif n:
        value = half
    else:
        return
    out[4] = value


@compiled
def counted(out: Reals) -> int:
    out[0] += 1
    return 1


def signs_and_order(n: int, x: float, out: Reals) -> None:
    out[1] = -1 < counted(out) < n
    out[counted(out) + 1] += x or 4.0
    out[3], out[4] = 7 // (n or -2), -7 % (n or -2)
    for i in range(2, -3, n or -1):
        out[5] += i
    out[6], out[7] = n >> 8 * abs(n), n and x
    out[8], out[9] = math.floor(2**60 + n) - 2**60, (x + 0.1) ** 7


@pytest.mark.parametrize("function", [loops, arithmetic, choices, signs_and_order])
def test_it_gives_what_python_gives(function):
    address = loader.routine_address(function.__name__ + Path(__file__).read_text(), function)
    machine = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, ctypes.c_void_p)(address)
    for n in range(-7, 12):
        for x in -2.5, -1.0, 0.0, 0.75, 3.25:
            expected, found = np.zeros((2, 10))
            function(n, x, expected)
            machine(n, x, found.ctypes.data)
            np.testing.assert_array_equal(found, expected, f"n={n}, x={x}")


HEADER = """import math
from gcm.runner.compiler.language import lane_words, offset, spread
from gcm.runner.compiler.records import Integers, Reals
def tried(n: int, x: float, out: Reals, counts: Integers) -> None:
"""
FIRST_LINE = HEADER.count("\n") + 1


def written(body):
    Path("tried.py").write_text(HEADER + "".join(f"    {line}\n" for line in body.split("\n")))
    return runpy.run_path("tried.py")["tried"]


REFUSED = {
    "total = 0\nfor i in range(n): total += out[i]": "double does not fit in i64",
    "if spread(x) > 0: out[0] = 1": "differs by path",
    "if n: value = 1.0\nout[0] = value": "value is not set on every way",
    "for i in range(3): pass\nout[0] = i": "its loop has ended",
    "out[0] = [1, 2][n]": "cannot hold",
    "out[0] = x % 2": "takes integers",
    "out[0] = x // 2": "takes integers",
    "out[-1] = x": "no negative index",
    "out[0] = offset(out, -1)[1]": "no negative index",
    "out[n > 0] = x": "single integer",
    "out[0] = ~(n > 0)": "use `not`",
    "out[0] = n + 2**63": "does not fit in 64 bits",
    "out[0] = n**-1": "exponent",
    "out[0] = 2**n": "exponent",
    "out[0] = (n, x) == (1, 2.0)": "tuple stands where a number",
    "out[0] = max((n, x))[0]": "missing 1 required",
    "out[0] = n is None": "no operator",
    "out[0] = round(x)": "cannot call round",
    "out[0] = math.isnan(x)": "cannot call math.isnan",
    "(out if n else counts)[0] = x": "another type",
    "lane_words() < 3": "does not take Words",
    "lane_words() * 0.5": "do not convert",
    "for i in range(x): pass": "integers",
    "for i in range(0, n, 0): pass": "step is 0",
    "range = abs\nfor i in range(n): pass": "cannot hold",
}


@pytest.mark.parametrize("body", REFUSED)
def test_what_would_go_wrong_is_refused_with_its_place(body):
    line = FIRST_LINE + body.count("\n")
    with pytest.raises(Refusal, match=f"tried, line {line}: .*{REFUSED[body]}"):
        optimised_module(written(body), "refused")


@pytest.mark.parametrize("head", ["for i in range(n)", "while n"])
def test_the_else_of_a_loop_is_refused(head):
    with pytest.raises(Refusal, match="a loop's `else`"):
        optimised_module(written(f"{head}: break\nelse: out[0] = 1"), "refused")


@pytest.mark.slow
@pytest.mark.parametrize(
    "body, fault",
    [
        ("offset(out, 2)[n] = x", "An index is negative"),
        ("counts[0] = (n - 2**62) * 4", "An integer passes 64 bits"),
        ("counts[0] = n << 64", "An integer passes 64 bits"),
        ("counts[0] = 1 >> n", "A shift's count is negative"),
        ("counts[0] = 1 % (n + 1)", "An integer is divided by 0"),
        ("counts[0] = int(x)", "A float has no integer of 64 bits"),
        ("out[0] = n + 2**60 > x", "An integer is too large for a float"),
        ("for i in range(0, 1, n + 1): pass", "A range's step is 0"),
    ],
)
def test_the_checked_build_stops_where_the_answer_would_not_be_pythons(body, fault):
    written(body)
    script = f"""
import ctypes, numpy as np, runpy
from gcm.runner.compiler import checks, loader
address = loader.routine_address({body!r}, runpy.run_path("tried.py")["tried"])
arrays = np.zeros(4), np.zeros(4, np.int64)
kinds = ctypes.c_int64, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p
ctypes.CFUNCTYPE(None, *kinds)(address)(-1, np.nan, *map(checks.address_of, arrays))
"""
    environment = os.environ | {"GCM_CHECK_INDICES": "1"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert done.stderr.decode() == f"{fault} in tried, line {FIRST_LINE}\n"
    assert done.returncode == EXIT_STATUS
