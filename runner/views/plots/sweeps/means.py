"""The means of several jobs in one plot, over time and as phase portraits."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....kernel.method import PLAIN_SCHEME
from ....results.answer import unbounded_text
from ....results.result import load
from ....results.summary import Summary
from ....results.sweeps.swept import METHOD
from ..canvas import (
    PALETTE,
    REFERENCE,
    frame,
    label_of,
    left_out,
    panels,
    shown_states,
    state_pairs,
    thinned,
)

FAMILIES = {"ml": "explicit", "siml": "semi-implicit", "iml": "implicit"}
WARM = ("#d55e00", "#e69f00", "#cc79a7", "#882255")  # plain schemes
COOL = ("#0072b2", "#009e73", "#56b4e9", "#332288")  # corrected ones
MOST_STATES = 4


def is_plain(job: Summary) -> bool:
    return bool(PLAIN_SCHEME[job["scheme"]] == job["scheme"])


class Overlay:
    """Means over the reference, with a column for each kind of Milstein step."""

    def __init__(self, folder: Path, jobs: Sequence[Summary], by_problem: bool = False) -> None:
        """The jobs differ in their method and dt, or else `by_problem` in all but those."""
        self._folder, self._by_problem = folder, by_problem
        self._families: dict[str, list[tuple[np.ndarray, np.ndarray, dict[str, Any]]]] = {}
        self._references: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._noise: dict[str, list[np.ndarray]] = {}  # two standard errors of each mean
        self._schemes = dict.fromkeys(job["scheme"] for job in jobs)
        self._jobs, self._states = jobs, list(jobs[0]["final"])

    def _read(self) -> None:
        colours: dict[str, str] = {}
        palettes = {True: itertools.cycle(WARM), False: itertools.cycle(COOL)}
        for number, job in enumerate(self._jobs):
            result, family = load(self._folder / job["dir"]), PLAIN_SCHEME[job["scheme"]]
            some, plain = thinned(len(result.time)), is_plain(job)
            keys = ["dt"] if plain else ["dt", *METHOD[1:]]
            details = label_of({key: job["swept"][key] for key in keys if key in job["swept"]})
            label = f"{'plain' if plain else 'corrected'} {details}".strip()
            colours[label] = colours.get(label) or next(palettes[plain])
            style = {"label": label, "color": colours[label], "lw": 1.0 if plain else 1.8}
            style["zorder"] = 2 if plain else 3
            if self._by_problem:
                style = {"label": label_of(job["swept"]), "color": PALETTE[number]}
            self._families.setdefault(family, []).append(
                (result.time[some], result.mean[some], style)
            )
            self._noise.setdefault(family, []).append(2 * np.nan_to_num(result.stderr[some]))
            if "reference_mean" in result and not self._by_problem:
                held = np.isfinite(result["reference_mean"][some]).all(axis=1)
                if held.sum() > len(self._references.get(family, [()])[0]):
                    self._references[family] = (
                        result.time[some][held],
                        result["reference_mean"][some][held],
                    )

    def means(self, path: Path, title: str) -> None:
        states = shown_states(len(self._states), MOST_STATES)
        self._draw(path, f"Means: {title}", [(None, i) for i in states], (4.2, 2.5))

    def phase(self, path: Path, title: str) -> None:
        pairs = state_pairs(len(self._states))
        self._draw(path, f"Mean phase portraits: {title}", pairs, (4.2, 3.7))

    def _draw(
        self,
        path: Path,
        title: str,
        views: Sequence[tuple[int | None, int]],
        size: tuple[float, float],
    ) -> None:
        """Each view is a state against time, or against another state."""
        self._read()
        families = [family for family in FAMILIES if family in self._families]
        names = [self._states[i] for view in views for i in view if i is not None]
        caveat = unbounded_text(self._jobs, names) + left_out(names, self._states)
        if views[0][0] is None:
            caveat += " Bands are two standard errors of sampling."
        with panels(path, title, len(views) * len(families), len(families), size, caveat) as axes:
            for panel, ((a, b), family) in zip(
                axes, itertools.product(views, families), strict=True
            ):
                curves = self._families[family]
                time, exact = self._references.get(family, (None, None))
                y, trusted = [c[1][:, b] for c in curves], None if exact is None else exact[:, b]
                y = frame(panel.yaxis, np.concatenate(y) if self._by_problem else trusted, y)
                x = [c[0] if a is None else c[1][:, a] for c in curves]
                if a is not None:
                    x = frame(panel.xaxis, None if exact is None else exact[:, a], x)
                for across, up, (_, _, style) in zip(x, y, curves, strict=True):
                    panel.plot(across, up, **style)
                if a is None:
                    self._bands(panel, family, b, y)
                if exact is not None:
                    along = time if a is None else exact[:, a]
                    panel.plot(along, exact[:, b], label="reference", zorder=4, **REFERENCE)
                panel.set(xlabel="t" if a is None else self._states[a], ylabel=self._states[b])
                if (a, b) == views[0]:
                    schemes = [name for name in self._schemes if PLAIN_SCHEME[name] == family]
                    panel.set_title(f"{FAMILIES[family]} ({', '.join(schemes)})")

    def _bands(self, panel: Any, family: str, state: int, means: Sequence[np.ndarray]) -> None:
        """Without them, a mean of zero would show its sampling noise as a response."""
        low, high = panel.get_ylim()
        most = high - low
        rows = zip(self._families[family], self._noise[family], means, strict=True)
        for (time, _, style), noise, mean in rows:
            lower, upper = mean - noise[:, state], mean + noise[:, state]
            panel.fill_between(time, lower, upper, color=style["color"], alpha=0.15, lw=0)
            low, high = np.nanmin([low, *lower]), np.nanmax([high, *upper])
        panel.set_ylim(max(low, panel.get_ylim()[0] - most), min(high, panel.get_ylim()[1] + most))
