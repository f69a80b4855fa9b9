"""The CPU time of rare events at a tolerance, beside an earlier release. They take turns."""

import os
import tempfile
from pathlib import Path

from .limited import limited_run
from .measure import progress, table
from .rare import FAMILIAR, TOLERANCE
from .released import installed
from .tolerance import known_cases

EARLIER = "9e9f9f5"
README = {
    "parameters": {"zeta": 0.1, "sigma": 0.4},
    "states": {"x": 0, "v": 0},
    "drift": {"x": "v", "v": "-2*zeta*v - x - 0.1*x^3"},
    "diffusion": {"W": {"v": "sigma"}},
    "observables": {"failed": "ever(abs(x) > 2.7)"},
    "t_end": 10,
    "dt": 0.2,
}
_AN_HOUR = 3600


def main(quick: bool) -> None:
    familiar = {name: {"model": model} for name, (model, _) in known_cases(FAMILIAR).items()}
    others = {
        "the README's example": {"model": README},
        "the hysteretic frame": {"model": "hysteretic_frame", "targets": "failed"},
    }
    cases = dict(list(familiar.items())[:2]) if quick else familiar | others
    with tempfile.TemporaryDirectory() as folder:
        os.environ["GCM_CACHE_DIR"] = folder
        pythons = [
            installed(commit, Path(folder, commit), "python") for commit in (EARLIER, "HEAD")
        ]
        seconds = {}
        for name, settings in cases.items():
            progress(name)
            found = [limited_run(settings | {"tolerance": TOLERANCE}, _AN_HOUR, p) for p in pythons]
            assert all(summary["tolerance"]["met"] for summary in found)
            seconds[name] = [summary["cpu"] for summary in found]
    of_familiar = [times for name, times in seconds.items() if name in familiar]
    seconds["all the familiar ones"] = [sum(side) for side in zip(*of_familiar, strict=True)]
    rows = [[name, earlier, now, now / earlier] for name, (earlier, now) in seconds.items()]
    title = f"CPU seconds on one thread at tolerance={TOLERANCE:.0%}, but for compiling"
    table(title, ["", EARLIER, "now", "ratio"], rows)
