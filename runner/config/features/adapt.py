"""The setting `adapt`: false, true, or a limit on the error of a step."""

from contextlib import suppress

from ....models.errors import InputError, quoted
from ....models.language.parser import number
from ...kernel.control.errors import USUAL_LIMIT
from ..values import NO, YES, Values

_TIGHTEST, _WIDEST = 1e-12, 0.25


def is_limit_open(values: Values) -> bool:
    """Whether it is adapt=true: steps are to adapt, and the user has named no limit."""
    return (values.text("adapt") or "").lower() in YES


def read_adapt(values: Values) -> float:
    """The limit, or 0 for fixed steps."""
    text = values.text("adapt") or "false"
    if text.lower() in (*NO, "0"):
        return 0.0
    if is_limit_open(values):
        return USUAL_LIMIT
    with suppress(InputError):
        if _TIGHTEST <= (limit := number(text)) <= _WIDEST:
            return limit
    raise InputError(
        f"adapt: must be true, false, or a limit from {_TIGHTEST:g} to {_WIDEST:g}, such as"
        f" {USUAL_LIMIT:g}, not {quoted(text)}"
    )
