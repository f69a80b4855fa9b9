"""Put report.html together, from a summary, the model, and the plots that lie in its folder."""

import base64
import shlex
from collections.abc import Iterable, Sequence
from fnmatch import fnmatch
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from ....models.errors import printable
from ....models.model import Model
from ...results.answer import reached
from ...results.summary import Summary
from ...results.text_files import write_text
from .. import report, searches, sweep_report
from ..page import with_sign
from .equations import sections_of
from .method import method_text
from .parameters import parameter_rows

PAGE_NAME = "report.html"
_PLOT_BYTES = 1_900_000  # which grow by a third as text
_MOST_PLOTS = 8
# In the order of what matters, by the pattern of each file's name.
_CAPTIONS = {
    "fragility": "Each probability with its 95% bar, and the lognormal curve through them.",
    "observables_map": "Each answer over the two swept parameters.",
    "observables_vs_*": "Each answer against the swept setting, with its 95% bar.",
    "fit": "The data, and what the fitted model expects of each from those before it.",
    "residuals": "How far each datum lies from what was expected, in standard deviations.",
    "posterior": "Each parameter's law before the data, and given them.",
    "pairs": "Which parameters the data tie together.",
    "rare": "How the event comes about, and its probability by level and by time.",
    "sensitivity": "Each factor's share of the variance, the largest first.",
    "slopes": "What 1% more of each parameter does, the strongest first.",
    "families": "Each family over its index, and over time.",
    "exceedance": "The probability of ending above each level.",
    "density": "Probability densities, on a plain and on a logarithmic scale.",
    "spectrum": "One-sided power spectra.",
    "coherence": "How closely some pairs of loads move together, as asked for and as made.",
    "error_vs_dt*": "The error against the step.",
    "observables": "The observables' means over time.",
    "quantiles": "Quantiles over time.",
    "mean": "The states' means and spreads over time.",
    "means*": "The states' means over time.",
    "horizon": "Each answer as the run grows longer. It has a limit if it levels off.",
    "tolerance": "The trials behind the bound on the step's error.",
    "error": "The difference from the reference, beside the sampling noise.",
    "ess": "How many of the weighted paths count.",
}
_MOST_OF_A_KIND = 2
_OPENING = ("fragility", "observables_")  # how the names of a sweep's answers begin


class Blocks:
    """Takes the lines and tables of a report, as the terminal's Page does."""

    def __init__(self) -> None:
        self.blocks: list[dict[str, Any]] = []

    def line(self, text: str = "", style: str = "") -> None:
        if text:
            self.blocks.append({"text": with_sign(text), "style": style})

    def table(self, names: int, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        cells = [[with_sign(cell) for cell in row] for row in (header, *rows)]
        self.blocks.append({"names": names, "header": cells[0], "rows": cells[1:]})


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template("report.html.jinja")


def _figures(folder: Path, skipped: Sequence[str]) -> tuple[list[dict[str, str]], list[str]]:
    """The plots that matter and fit, and the names of the others."""
    paths, figures, room = sorted(folder.glob("*.png")), list[dict[str, str]](), _PLOT_BYTES
    for pattern, caption in _CAPTIONS.items():
        matching = [
            path for path in paths if fnmatch(path.stem, pattern) and pattern not in skipped
        ]
        for path in matching[:_MOST_OF_A_KIND]:
            if len(data := path.read_bytes()) <= room and len(figures) < _MOST_PLOTS:
                room -= len(data)
                text = base64.b64encode(data).decode()
                figures.append({"name": path.name, "caption": caption, "data": text})
    shown = {figure["name"] for figure in figures}
    return figures, [path.name for path in paths if path.name not in shown]


def _write(folder: Path, model: Model, jobs: Sequence[Summary], **parts: Any) -> None:
    swept = {key.removeprefix("model.parameters.") for job in jobs for key in job.get("swept", ())}
    finished = [job for job in jobs if job["status"] != "failed"]
    columns = {name.partition("[")[0] for name in model.columns}
    text = _template().render(
        name=model.name,
        description=model.document.get("description") or "",
        labels={name: label for name, label in model.labels.items() if name in {*columns, "t"}},
        sections=sections_of(model),
        parameters=parameter_rows(model, swept),
        is_model_swept=any(key.partition(".")[0] == "model" for key in swept),
        is_fitted=any("fit" in job for job in jobs),
        method=method_text(finished, model, version("gcm-run")),
        **parts,
    )
    write_text(folder / PAGE_NAME, text)


def write_run_page(folder: Path, model: Model, summary: Summary) -> None:
    answer, details = Blocks(), Blocks()
    report.answers(answer, summary)
    for name, found in reached(summary).items():
        searches.ways(answer, name, found)
    report.notes(answer, summary)
    report.details(details, summary)
    is_said_better = ["mean", "observables"] if model.is_indexed else []
    if reached(summary).keys() >= summary["observables"].keys():
        is_said_better.append("observables")
    figures, others = _figures(folder, is_said_better)
    _write(
        folder,
        model,
        [summary],
        answer=answer.blocks,
        opening=[],
        table=[],
        figures=figures,
        others=others,
        details=details.blocks,
        command="gcm-run --repeat result.h5",
        is_sweep=False,
    )


def _command(words: Sequence[str]) -> str:
    """Without its folder. A call from Python has no -m of its own."""
    has_flag = bool({"-m", "--multirun"} & set(words))
    kept = [word for word in words if not word.startswith("out=")]
    return shlex.join(["gcm-run", *["-m"] * (not has_flag), *kept])


def write_sweep_page(folder: Path, model: Model, summary: Summary, words: Sequence[str]) -> None:
    """`model` is the first job's, and `words` are the command line."""
    answer, table = Blocks(), Blocks()
    sweep_report.sweep_answers(answer, summary)
    sweep_report.sweep_table(table, summary)
    has_curves = any(job["observables"] for job in summary["jobs"])
    figures, others = _figures(folder, ["means*"] if has_curves else [])
    curves = [f for f in figures if f["name"].startswith(_OPENING)] or figures[:1]
    _write(
        folder,
        model,
        summary["jobs"],
        answer=answer.blocks,
        opening=curves,
        table=table.blocks,
        figures=[figure for figure in figures if figure not in curves],
        others=others,
        details=[],
        command=_command(words),
        is_sweep=True,
    )
