"""What `gcm.runner.sweep` returns."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ....models.errors import InputError, printable
from ....models.language.parser import number
from ...numerics.slopes.differences import slope_name
from ..answer import number_text, step_bound, unbounded_text
from ..result import Result
from ..summary import Summary
from ..verdicts import verdict_in

_BOUNDED = ".step_bounded"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Each job's result in order, or None for one that failed. It can be indexed like that list."""

    results: list[Result | None]
    summary: Summary  # as a sweep's summary.json

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each job, with its swept settings and final values, as pandas takes it.

        `NAME.step_bounded` says whether a tolerance has bounded the step's error in that value.
        """
        return [_row(job) for job in self.summary["jobs"]]

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result | None]:
        return iter(self.results)

    def __getitem__(self, job: int) -> Result | None:
        return self.results[job]

    def __repr__(self) -> str:
        rows, jobs = self.table, self.summary["jobs"]
        header = list({key: None for row in rows for key in row if not key.endswith(_BOUNDED)})
        columns = [[key, *(_cell(row.get(key)) for row in rows)] for key in header]
        padded = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in columns]
        lines = ["  ".join(line) for line in zip(*padded, strict=True)]
        names = (name for job in jobs for name in (*job["observables"], *job["final"]))
        return "\n".join(printable(line) for line in (*lines, unbounded_text(jobs, names)) if line)


def _cell(value: Any) -> str:
    return number_text(value, 4) if isinstance(value, float | None) else str(value)[:40]


def _row(job: Summary) -> dict[str, Any]:
    row = {"status": job["status"]}
    for name, final in job["final"].items():
        row |= {f"{name}.mean": final["mean"], f"{name}.std": final["std"]}
        row |= {f"{name}.error": job["error"][name]["mean"]} if job["error"] else {}
    for name, final in job["observables"].items():
        row |= {f"{name}.{key}": final[key] for key in ("mean", "stderr", "error") if key in final}
    for name, slopes in job.get("slopes", {}).items():
        for parameter, slope in slopes.items():
            row |= {
                f"{slope_name(name, parameter)}.{key}": slope[key] for key in ("value", "stderr")
            }
    if fit := job.get("fit"):
        for name, entry in fit["parameters"].items():
            row |= {f"{name}.{key}": entry[key] for key in ("mean", "std")}
        row |= {"log_evidence": fit["log_evidence"], "met": fit["met"]}
    if tolerance := verdict_in(job):
        row |= {f"{name}.bound": target.bound for name, target in tolerance.targets.items()}
        row["met"] = tolerance.met
    for name in *job["final"], *job["observables"]:
        row[name + _BOUNDED] = step_bound(job, name) is not None
    taken = row.keys() | job["swept"].keys()
    titles = {key: key.removeprefix("model.parameters.") for key in job["swept"]}
    titles = {key: key if title in taken else title for key, title in titles.items()}
    return {titles[key]: _value(text) for key, text in job["swept"].items()} | row


def _value(text: str) -> float | str:
    with suppress(InputError):
        return number(text)
    return text
