"""Check the headings of a spectrum's file against what the model says of it."""

import re

from ...errors import InputError, quoted
from ..options import Options

_ANGULAR, _CYCLIC = r"\brad|omega|ω", r"hz\b|hertz|\bcps\b"
_MULTIPLES = r"(?<![a-z])(?:[kmg]hz|rpm|cpm)\b"
_NO_FREQUENCY = r"p[eé]riod|wave ?length"
_NO_DENSITY = r"(?<![a-z])db|sqrt|√|rthz|hz ?\^ ?\(?-?(?:0?\.5|1/2)|^amplitude(?!.*(?:2|²))"
_DENSITY = r"/ ?\(?hz|per hz|[pa]sd|densit"


def _says(pattern: str, heading: str) -> bool:
    return re.search(pattern, heading[:200].lower()) is not None


def is_density(heading: str) -> bool:
    return _says(_DENSITY, heading)


def check_frequency_unit(heading: str, options: Options) -> None:
    says = f"the frequencies are headed {quoted(heading)}"
    if _says(_NO_FREQUENCY, heading):
        raise InputError(f"{says}; give the density against frequency instead")
    if options.time_scale is not None:
        return
    if _says(_MULTIPLES, heading):
        raise InputError(f"{says}; give `frequency_scale`, such as 1000 for kHz, or 1 to keep them")
    if options.spectrum == "cyclic" and _says(_ANGULAR, heading) and not _says(_CYCLIC, heading):
        raise InputError(f"{says}; add `angular: true`, or `frequency_scale: 1` if they are cycles")
    if options.spectrum == "angular" and _says(_CYCLIC, heading):
        raise InputError(f"{says}; remove `angular`, or add `frequency_scale` if they are radians")


def check_density_unit(heading: str) -> None:
    if _says(_NO_DENSITY, heading):
        raise InputError(
            f"the values are headed {quoted(heading)}; give a power density, such as g^2/Hz, and"
            " no amplitude, root or decibels"
        )
