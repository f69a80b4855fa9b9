"""The setting `plots`."""

from dataclasses import dataclass

from ....models.errors import InputError, quoted
from ..values import NO, YES, Values

_FORMATS = {"pdf": "pdf", "svg": "svg", "all": None, "all_pdf": "pdf", "all_svg": "svg"}


@dataclass(frozen=True)
class Plots:
    """It is false if none are drawn."""

    are_drawn: bool = False
    of_jobs: bool = False  # a sweep draws every plot, and each job's own
    vector_format: str | None = None  # in which each is written too

    def __bool__(self) -> bool:
        return self.are_drawn

    @property
    def config(self) -> bool | str:
        words = filter(None, ["all" * self.of_jobs, self.vector_format])
        return "_".join(words) or self.are_drawn


def read_plots(values: Values) -> Plots:
    text = values.text("plots") or ""
    if text.lower() in (*YES, "1", *NO, "0"):
        return Plots(values.flag("plots"))
    if (word := text.lower()) not in _FORMATS:
        raise InputError(
            "plots: must be true or false, or pdf or svg, or for each job of a sweep too all,"
            f" all_pdf or all_svg, not {quoted(text)}"
        )
    return Plots(True, word.startswith("all"), _FORMATS[word])
