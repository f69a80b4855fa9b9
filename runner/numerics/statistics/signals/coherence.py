"""The coherence that the first paths' loads have, beside the one that was asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .....models.model import Model
from .....models.signals.coherence import Coherence, Formula
from .....models.signals.groups import group_of
from .....models.signals.periods import OVERSAMPLING
from ....compiler.records import LANES, Array
from ...findings import Findings
from ...plan import Plan
from ...population import Population
from ...totals import Sums
from ..statistic import Statistic

_PATHS, _MOST_PAIRS, _POINTS = 256, 4, 32
_THINNING = OVERSAMPLING // 2  # which leaves two samples to the shortest period
_MOST_SAMPLES = 8192
_LOWEST = 2  # cycles in the record; Hann's window blurs what is slower
_ALIKE = 35 / 18  # neighbouring frequencies that count as one, under that window
_LEAST_POWER = 1e-9  # of the strongest; below it, the window's leakage is all there is
_BY_PAIR = ("coherence_pair", "coherence_point")


@dataclass(frozen=True)
class CrossSpectra(Sums):
    paths: Array
    products: Array  # by pair, then the two powers and the real cross-spectrum, then frequency

    def merged(self, other: "CrossSpectra") -> "CrossSpectra":
        return CrossSpectra(self.paths + other.paths, self.products + other.products)


class _Pair(NamedTuple):
    coherence: Coherence
    formula: Formula

    @property
    def names(self) -> list[str]:
        return [self.coherence.names[k] for k in (*self.formula.firsts, *self.formula.seconds)]


@lru_cache(maxsize=4)
def _pairs(model: Model) -> list[_Pair]:
    """The first few groups each show their strongest pairs, and weaker ones if there is room."""
    shown = model.coherences[:_MOST_PAIRS]
    return [
        _Pair(each, formula)
        for each in shown
        for formula in each.spread(model.spectra[each.names[0]], _MOST_PAIRS // len(shown))
    ]


def _samples(model: Model, t_end: float) -> int:
    """As many as every group's record has, once it is thinned."""
    groups = (group_of(model, each, t_end).lines.values() for each in model.coherences)
    fewest = min(lines.kept - lines.early for group in groups for lines in group)
    return min(fewest // _THINNING, _MOST_SAMPLES)


class Coherences(Statistic):
    axes: ClassVar = {
        **{axis: (axis,) for axis in _BY_PAIR},
        **{f"coherence_{key}": _BY_PAIR for key in ("frequency", "asked", "achieved", "stderr")},
    }

    def at_end(self, plan: Plan, population: Population) -> Mapping[str, Sums]:
        model, packs = plan.model, population.loop.packs
        paths = min(packs.paths, _PATHS - packs.first_path)
        if plan.is_trial or not model.coherences or paths <= 0:
            return {}
        records = dict(zip(model.spectra, population.assembly.records, strict=True))
        samples, products = _samples(model, plan.grid.t_end), []
        window = np.sin(np.pi * (np.arange(samples) + 0.5) / samples) ** 2

        def transform(name: str) -> Any:
            own = records[name][: -(-paths // LANES), ::_THINNING][:, :samples]
            return np.fft.rfft(own.swapaxes(1, 2).reshape(-1, samples)[:paths] * window)

        for a, b in (map(transform, pair.names) for pair in _pairs(model)):
            products.append(
                [np.nansum((x * y.conj()).real, 0) for x, y in ((a, a), (b, b), (a, b))]
            )
        return {"cross-spectra": CrossSpectra(np.array(paths), np.array(products))}

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        if not (sums := findings.totals.sums.get("cross-spectra")):
            return {}
        model, t_end, found = findings.plan.model, findings.plan.grid.t_end, []
        for pair, products in zip(_pairs(model), sums.products, strict=True):
            rate = group_of(model, pair.coherence, t_end).lines[pair.names[0]].rate / _THINNING
            frequencies = np.fft.rfftfreq(_samples(model, t_end), 1 / rate).astype(float)
            found.append(_binned(pair, frequencies, products, float(sums.paths)))
        keys = "coherence_frequency", "coherence_asked", "coherence_achieved", "coherence_stderr"
        return {
            "coherence_pair": tuple(" and ".join(pair.names) for pair in _pairs(model)),
            "coherence_point": np.arange(_POINTS),
            **dict(zip(keys, np.swapaxes(found, 0, 1), strict=True)),
        }

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        groups = [list(each.names) for each in findings.plan.model.coherences]
        return {"coherent_loads": groups} if groups else {}

    def notes(self, findings: Findings) -> Iterator[str]:
        for each in findings.plan.model.coherences:
            for formula in each.formulas:
                bands = each.bands[[formula.firsts, formula.seconds]]
                if (bands[..., 0].max(axis=0) >= bands[..., 1].min(axis=0)).all():
                    yield f"{formula.key} has no effect, since those loads' bands do not overlap."


@np.errstate(all="ignore")
def _binned(pair: _Pair, frequencies: Array, products: Array, paths: float) -> Array:
    """The frequency, the asked and the achieved coherence, and its error. An empty bin has NaN."""
    first, second, shared = products
    bands = pair.coherence.bands[[*pair.formula.firsts, *pair.formula.seconds]]
    numbers = np.arange(len(frequencies))
    is_used = (frequencies >= bands[:, 0].max()) & (frequencies <= bands[:, 1].min())
    is_used &= (first > _LEAST_POWER * first.max()) & (second > _LEAST_POWER * second.max())
    if not (used := numbers[is_used & (numbers >= _LOWEST)]).size:
        return np.full((4, _POINTS), np.nan)
    bins = np.geomspace(used[0], used[-1] + 1, _POINTS + 1).searchsorted(used, "right") - 1
    weights = np.sqrt(first * second)

    def mean(values: Array) -> Array:
        return np.asarray(total(values * weights) / total(weights))

    def total(values: Array) -> Array:
        return np.bincount(bins, values[used], _POINTS).astype(float)

    asked = mean(pair.coherence.values(frequencies, [pair.formula])[0])
    count = np.maximum(total(weights) ** 2 / total(weights**2) / _ALIKE, 1) * paths
    achieved = total(shared) / total(weights)
    return np.array([mean(frequencies), asked, achieved, (1 - asked**2) / np.sqrt(2 * count)])
