"""The spectra that were asked for, and whether the step and the counts can follow the signals."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from .....models.indexed.names import grouped
from .....models.model import Model
from .....models.signals.groups import lines_by_load
from ....kernel.between.rainflow import MOST_OPEN
from ...findings import Findings
from ...smoothness import unfollowed_loads
from ..statistic import Doubt, Statistic

_POINTS = 512  # of a stored density
_LOWEST_SHOWN = 1e-4  # of the band's top


def layouts_of(model: Model, t_end: float) -> dict[str, dict[str, float]]:
    """Of each load's lines. Loads that agree in this have the same draws."""
    return {
        name: {"period": lines.period, "slow_lines": len(lines.slow_frequencies)}
        for name, lines in zip(model.spectra, lines_by_load(model, t_end), strict=True)
    }


class Loads(Statistic):
    axes: ClassVar = {
        **{axis: (axis,) for axis in ("load", "load_point")},
        **dict.fromkeys(["load_frequency", "load_density"], ("load", "load_point")),
    }

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        if not (spectra := findings.plan.model.spectra):
            return {}
        frequencies, densities = [], []
        for spectrum in spectra.values():
            low, high = spectrum.band
            edges = np.geomspace(low or _LOWEST_SHOWN * high, high, _POINTS + 1)
            frequencies.append((edges[:-1] + edges[1:]) / 2)
            densities.append(spectrum.variances_between(edges) / np.diff(edges))
        return {
            "load": tuple(spectra),
            "load_point": np.arange(_POINTS),
            "load_frequency": np.array(frequencies),
            "load_density": np.array(densities),
        }

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        layouts = layouts_of(findings.plan.model, findings.plan.grid.t_end)
        entries = {
            name: {
                "rms": spectrum.variance**0.5,
                "band": list(spectrum.band),
                **layouts[name],
                "source": spectrum.table and spectrum.table.source,
            }
            for name, spectrum in findings.plan.model.spectra.items()
        }
        return {"spectra": entries} if entries else {}

    def notes(self, findings: Findings) -> Iterator[str]:
        plan, model = findings.plan, findings.plan.model
        for name, spectrum in model.spectra.items():
            for note in spectrum.table.notes if spectrum.table else ():
                yield f"The spectrum {name} {note}"
            if not spectrum.variance:
                yield f"The spectrum {name} is 0 throughout its band."
        # A tolerance has measured what the step does to its targets.
        unfollowed = [] if plan.is_grouped else unfollowed_loads(model, plan.grid.dt)
        for name, *others in grouped(unfollowed).values():
            spectrum, dt = model.spectra[name], plan.grid.dt
            yield Doubt(
                f"dt={dt:g} cannot follow the spectrum {name}: {spectrum.share_above(0.5 / dt):.1%}"
                f" of its variance lies above the frequency {0.5 / dt:.3g}, and the steps take that"
                f" for slower motion. Use dt={0.25 / spectrum.band[1]:.2g} or less, or narrow the"
                " band." + f" The like holds for {len(others)} more of its family." * bool(others)
            )
        yield from (Doubt(text, about=[name]) for name, text in model.endless_rainflows.items())
        overrun = findings.totals.sums.get("rainflow overrun")
        if overrun and overrun.paths:
            yield (
                f"On {overrun.paths:,} of {plan.paths:,} paths, over {MOST_OPEN} ever smaller"
                " swings came in a row. rainflow() closed the smallest of them early, which can"
                " move its sum by about 0.2%."
            )
