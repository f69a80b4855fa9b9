"""What the name of a column says about it."""

import re

from ...language.parser import plain

_UNITS = {
    1e-12: "ps|picosec(?:ond)?s?",
    1e-9: "ns|nsecs?|nanos|nanosec(?:ond)?s?",
    1e-6: "[uμ]s|[uμ]secs?|micros|microsec(?:ond)?s?",
    1e-3: "ms|msecs?|millis|millise[ck](?:ond|unde)?[sn]?",
    1.0: "s|se[ck]s?|seconds?|sekunden?",
    60.0: "mins?|minute[sn]?",
    3600.0: "h|hrs?|hours?",
    86400.0: "d|days?",
    604800.0: "weeks?",
    31557600.0: "yrs?|years?",
}
UNIT = "|".join(_UNITS.values())
TIME = "time ?stamp|date ?time|time|elapsed|epoch|zeit|temps|tiempo|tempo|tijd|время|时间|時間"
_KINDS = "elapsed|rel|relative|abs|absolute|unix|utc|local|test|run|sample|total"
_COUNTERS = (
    "|n|i|k|nr|no|num|number|idx|id|index|line|seq|sequence|unnamed 0"
    "|(?:sample|scan|point|record|frame|row)s?(?: (?:no|nr|number|index|id))?"
)
# What a spectrum is tabulated against: a word of the name, the whole name, or a unit.
_SPECTRAL_WORDS = (
    r"freq|freqs|frequency|frequencies|frequenz|fr[ée]quence|frequ[eê]ncia|frecuencia|frequenza"
    r"|частота|频率|omega|ω|periods?|p[ée]riode|wave ?(?:number|length)s?"
)
_SPECTRAL_SYMBOLS = "f|fn|w|wn|tn"
_SPECTRAL_UNITS = (
    r"(?<![\d.])(?<!\d )(?<![a-z])(?:[kmg]?(?:hz|hertz)|cps|cpm|rpm)\b"  # not "at 100 Hz"
    r"|(?<![a-z\d])(?:rad|radians?|cycles?|1) ?(?:/|_|per) ?(?:s|sec|second|c?m)\b"
)


def _words(name: str) -> str:
    """Time_ms, time (ms) and timeMs all give "time ms"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain(name[:200]))
    return " ".join(re.findall(r"[^\W_]+", spaced)).lower()


def is_time(name: str) -> bool:
    if name.strip() == "T":  # as likely a temperature
        return False
    pattern = rf"(?:(?:{_KINDS}) )?(?:{TIME}|t|x value)(?: elapsed| utc)?(?: in)?(?: (?:{UNIT}))?"
    return re.fullmatch(pattern, _words(name)) is not None


def hints_at_time(name: str) -> bool:
    words = _words(name)
    return bool(re.search(rf"\b(?:{TIME})(?![a-z])|^t\b", words)) or (
        len(words) > 1 and seconds_in(words) is not None
    )


def is_spectral(name: str) -> bool:
    """Whether a name or a unit is that of a frequency, a period or a wavenumber."""
    words = _words(name)
    return not re.search(rf"\b(?:{TIME})\b", words) and bool(
        re.search(rf"\b(?:{_SPECTRAL_WORDS})\b", words)
        or re.fullmatch(_SPECTRAL_SYMBOLS, re.split(r"[(\[]", name)[0].strip().lower())
        or re.search(_SPECTRAL_UNITS, plain(name[:200]).lower())
    )


def is_counter(name: str) -> bool:
    return name != "-" and re.fullmatch(_COUNTERS, _words(name)) is not None


def seconds_in(unit: str) -> float | None:
    words = _words(unit)
    return next((size for size, names in _UNITS.items() if re.fullmatch(names, words)), None)


def unit_in(name: str) -> str | None:
    """The unit of time that a column's name gives."""
    words = _words(name).split()
    found = [word for word in words if seconds_in(word) and (len(word) > 1 or word == words[-1])]
    glued = re.fullmatch(rf"(?:time|t)({UNIT})", "".join(words))
    return found[0] if found else glued[1] if glued else None


def matching(header: list[str], wanted: str) -> list[int]:
    """The columns so named: exactly, or else in any case, or else but for a unit in brackets."""
    names, wanted = [plain(name) for name in header], plain(wanted)
    bare = [re.split(r"[(\[]", name)[0].strip().lower() for name in names]
    return (
        [i for i, name in enumerate(names) if name == wanted]
        or [i for i, name in enumerate(names) if name.lower() == wanted.lower()]
        or [i for i, name in enumerate(bare) if name == wanted.lower() and not name.isdigit()]
    )
