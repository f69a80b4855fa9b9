"""What the words around a table state about it."""

import re
from dataclasses import dataclass

from ..lines import Line
from ..numbers import number
from .names import TIME, UNIT, seconds_in

_VALUE = r"(?P<value>(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?)(?![\d:/]|\.\d)"
_RATES = {"hz": 1.0, "sps": 1.0, "khz": 1e3, "ks/s": 1e3, "mhz": 1e6, "ms/s": 1e6, "gs/s": 1e9}


def _statement(keys: str, units: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?<![a-z])(?:{keys})(?:[ _]?(?:in )?[(\[]?(?P<before>{units})[)\]]?)?(?: of| is)?"
        rf"[\s:=,;\"]+{_VALUE}(?:[\s,;\"]*(?P<after>{units})(?![a-z]))?",
        re.IGNORECASE,
    )


_STEP = _statement(
    r"(?:sampl(?:e|ing)|time|x)[ _]?(?:interval|period|step|increment)|delta[ _]?[xt]|dt"
    r"|^\W*(?:interval|increment|delta)|equal spacing",
    UNIT,
)
_RATE = _statement(
    r"(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)|sampled at|fs|(?<![a-z][ _])rate(?=.*hz)",
    "|".join(_RATES),
)
_COUNT = _statement(
    r"ndata|npts|record length|(?:number of|no\. of) (?:samples|points)|^\W*(?:samples|points)",
    "points",
)
_TIME_UNIT = re.compile(
    rf"(?<![a-z])(?:{TIME}|horizontal(?= units)|x(?=[ _]unit))(?:[ _]units?[\s:=,;]+| in | ?[(\[])"
    rf"({UNIT})(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Step:
    line: int
    seconds: float
    as_written: float  # a model's time may be in the file's unit

    def agrees_with(self, dt: float) -> bool:
        return any(abs(step - dt) <= 0.005 * dt for step in (self.seconds, self.as_written))


def stated_steps(lines: list[Line]) -> list[Step]:
    steps = []
    for at, line in lines:
        for pattern in _STEP, _RATE:
            if (match := pattern.search(line[:300])) and (value := number(match["value"])) > 0:
                unit = (match["after"] or match["before"] or "").lower()
                if pattern is _STEP:
                    steps.append(Step(at, value * (seconds_in(unit) or 1), value))
                else:
                    steps.append(Step(at, 1 / value / _RATES.get(unit, 1), 1 / value))
    return steps


def stated_count(lines: list[Line]) -> float | None:
    matches = (_COUNT.search(line[:300].replace(",", " ")) for _, line in lines)
    return next((number(match["value"]) for match in matches if match), None)


def stated_time_unit(lines: list[Line]) -> str | None:
    matches = (_TIME_UNIT.search(line[:300]) for _, line in reversed(lines))
    return next((match[1] for match in matches if match), None)


def is_statement(line: str) -> bool:
    return any(pattern.match(line[:300].lstrip('" ')) for pattern in (_STEP, _RATE, _COUNT))
