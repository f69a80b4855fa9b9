"""What a user probably meant by a name or a function that the language lacks."""

import re
from collections.abc import Collection

from ..errors import InputError, quoted, unknown

_REWRITES = {
    "sum": "a + b, or sum(u[j] for j) with j under `indices`",
    "mean": "(a + b)/2, or mean(u[j] for j) with j under `indices`",
    "ln": "log(...)",
    "log2": "log(x)/log(2)",
    "exp2": "2^x",
    "pow": "x^y",
    "power": "x^y",
    "square": "x^2",
    "cbrt": "sign(x)*abs(x)^(1/3)",
    "hypot": "sqrt(x^2 + y^2)",
    "ceil": "-floor(-x)",
    "round": "floor(x + 0.5)",
    "cot": "1/tan(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "sech": "1/cosh(x)",
    "coth": "1/tanh(x)",
    "sinc": "where(x == 0, 1, sin(x)/x)",
    "heaviside": "(x > 0)",
    "step": "(x > 0)",
    "relu": "max(x, 0)",
    "clip": "min(max(x, low), high)",
    "sigmoid": "1/(1 + exp(-x))",
    "interval": "uniform(a, b)",
    "sgn": "sign(x)",
    "fabs": "abs(x)",
    "if": "where(test, then, else)",
    "maximum": "max(x, y)",
    "minimum": "min(x, y)",
    **dict.fromkeys(["n", "gauss", "gaussian", "randn"], "normal(mean, std)"),
    **dict.fromkeys(["u", "rand"], "uniform(a, b)"),
}
_UNIT = r"[mµμun]?s|sec|seconds?|min|h|hr|hours?|days?|years?|k?Hz|rad|deg|[kcm]?m|k?g|k?N|[kMG]?Pa"
OTHER_KEYS = {
    **dict.fromkeys(["t", "tf", "tend", "tmax", "t_max", "t_final", "time", "duration"], "t_end"),
    **dict.fromkeys(["h", "step", "timestep", "time_step"], "dt"),
    **dict.fromkeys(["x0", "initial", "start", "variables"], "states"),
    **dict.fromkeys(["params", "constants"], "parameters"),
    "noise": "diffusion",
}


def unknown_function(name: str, functions: Collection[str]) -> InputError:
    lower = re.sub("^arc", "a", name.lower())
    meant = f"{lower}(...)" if lower in functions else _REWRITES.get(lower)
    if meant:
        return InputError(f"unknown function {quoted(name)}; write {meant}")
    # A longer name, as log3 is beside log, is another function and no slip of the keys.
    if any(lower.startswith(known) and lower[len(known)] != known[-1] for known in functions):
        return InputError(f"unknown function {quoted(name)}; choose from {', '.join(functions)}")
    return unknown("function", name, functions, most_listed=len(functions))


def other_reading(name: str, names: Collection[str], functions: Collection[str]) -> str | None:
    """How to write an unknown name that is really a function, a product or Euler's number."""
    if name == "e":
        return "write exp(x) for e^x, and exp(1) for e"
    if name in functions:
        return f"a function needs brackets, as in {name}(x)"
    for function in functions:
        if name.startswith(function) and name[len(function) :] in names:
            return f"write {function}({name[len(function) :]})"
    # Is it known names run together, as `ax` is? factors[n] are those that spell name[:n].
    factors: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(name), 100) + 1):
        for start in list(factors):
            if name[start:end] in names and end not in factors:
                factors[end] = [*factors[start], name[start:end]]
    return f"to multiply, write {'*'.join(factors[len(name)])}" if len(name) in factors else None


def is_unit(word: str) -> bool:
    return re.fullmatch(_UNIT, word) is not None
