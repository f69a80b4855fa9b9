"""A forecast's summary -> that of the fit which led to it."""

import math
from typing import Any

from ...config.features.fit import Fit


def with_fit(summary: dict[str, Any], fit: Fit) -> dict[str, Any]:
    """A forecast's paths start from a finite sample of the posterior, whose error they share.

    Its variance is at most that of one path, over the sample's effective size.
    """
    assert fit.conclusion
    entry, paths = fit.conclusion.entry, summary["ensemble"]
    points = entry["effective_points"]
    for found in *summary["final"].values(), *summary["observables"].values():
        if None not in (found["stderr"], found["std"]):
            found["stderr"] = math.hypot(found["stderr"], found["std"] / math.sqrt(points))
        found.pop("interval", None)  # it counts the paths as independent
        if "upper_bound" in found:
            found["upper_bound"] = min(found["upper_bound"] * (1 + paths / points), 1)
        if "lower_bound" in found:
            found["lower_bound"] = max(1 - (1 - found["lower_bound"]) * (1 + paths / points), 0)
    notes = [*fit.conclusion.notes, *(summary["notes"] if fit.forecasts else ())]
    return summary | {
        "dt": summary["dt"] if fit.forecasts else entry["dt"],
        "t_start": fit.problem.model.t_start,
        "t_end": fit.t_end,
        "seconds": {"fit": fit.conclusion.seconds} | summary["seconds"],
        "doubt": summary["doubt"] if fit.forecasts else None,
        "notes": list(dict.fromkeys(notes)),
        "fit": entry,
    }
