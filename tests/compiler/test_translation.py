"""Compiled code does what Python does with the same function."""

import ctypes
import math
from pathlib import Path

import numpy as np
import pytest

from gcm.runner.compiler import loader
from gcm.runner.compiler.language import compiled, inlined, spread
from gcm.runner.compiler.records import Reals
from gcm.runner.compiler.translator.build import optimised_module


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


@pytest.mark.parametrize("function", [loops, arithmetic, choices])
def test_it_gives_what_python_gives(function):
    address = loader.routine_address(function.__name__ + Path(__file__).read_text(), function)
    machine = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, ctypes.c_void_p)(address)
    for n in range(-7, 12):
        for x in -2.5, -1.0, 0.0, 0.75, 3.25:
            expected, found = np.zeros((2, 10))
            function(n, x, expected)
            machine(n, x, found.ctypes.data)
            np.testing.assert_array_equal(found, expected, f"n={n}, x={x}")


def changes_its_type(n: int, out: Reals) -> None:
    total = 0
    for i in range(n):
        total += out[i]


def branches_by_path(x: float, out: Reals) -> None:
    if spread(x) > 0:
        out[0] = 1


def may_be_unset(n: int, out: Reals) -> None:
    if n:
        value = 1.0
    out[0] = value


def allocates(n: int, out: Reals) -> None:
    out[0] = [1, 2][n]


@pytest.mark.parametrize(
    "function, message",
    [
        (changes_its_type, "double does not fit in i64"),
        (branches_by_path, "differs by path"),
        (may_be_unset, "value is not set on every way"),
        (allocates, "cannot hold"),
    ],
)
def test_what_would_go_wrong_is_refused_with_its_place(function, message):
    with pytest.raises((TypeError, NameError), match=message) as refusal:
        optimised_module(function, "refused")
    assert function.__name__ in refusal.value.__notes__[0]
