"""The functions of Hydra's override grammar, such as `range(4)` and `glob(*)`."""

import itertools
import random
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...models.errors import InputError, quoted

MOST_JOBS = 10_000
_NAMES = "range|choice|sort|shuffle|tag|interval|glob|int|float|str|bool"
_CALL = re.compile(rf"(?<![\w.])({_NAMES})\s*\(")


def function_in(value: object) -> str | None:
    """The name of the first of Hydra's functions that is called anywhere in the value."""
    found = _CALL.search(value) if isinstance(value, str) else None
    return found[1] if found else None


def is_call(value: object) -> bool:
    """Whether the value begins and ends as a call of one of Hydra's functions."""
    return isinstance(value, str) and bool(_CALL.match(value)) and value.endswith(")")


def is_glob(value: object) -> bool:
    return is_call(value) and function_in(value) == "glob"


def called(key: str, text: str, options: Sequence[str] | None = None) -> list[str]:
    """The values of a call, as Hydra would print them. `options` are those of the key's group."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.core.override_parser.types import Glob
    from hydra.errors import HydraException

    if re.search(r"\binterval\s*\(", text):
        raise InputError(
            f"{key}: interval(...) is for sweepers that sample, and only grids are offered;"
            " list the values with -m, as in 0.1,0.2 or range(0.1,0.5,0.1)"
        )
    if is_glob(text) and options is None:
        raise InputError(
            f"{key}: glob(...) chooses among the names of model, scheme, correction, reference or"
            " experiment; list the values, as in 1,2,3"
        )
    try:
        with _same_shuffle(text):
            override = OverridesParser.create().parse_override(f"key={text}")
            if isinstance(pattern := override.value(), Glob):
                values = pattern.filter(list(options or ()))
            elif override.is_sweep_override():
                values = list(itertools.islice(override.sweep_string_iterator(), MOST_JOBS + 1))
            else:
                values = [override.get_value_element_as_str()]
    except (HydraException, ValueError, ArithmeticError):
        values = []
    if values:
        return values
    if is_glob(text):
        hint = f"match some of {', '.join(options or ())}"
    elif "^" in text:
        hint = "Hydra's functions cannot read a power, so list the values, as in 2^-4,2^-5"
    else:
        hint = "write 1,2,3 or range(1,4)"
    raise InputError(f"{key}: {quoted(text)} gives no values; {hint}")


@contextmanager
def _same_shuffle(text: str) -> Iterator[None]:
    """The same command must give the same order of jobs, or it could not resume."""
    state = random.getstate()
    random.seed(text)
    try:
        yield
    finally:
        random.setstate(state)
