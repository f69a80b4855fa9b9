"""Quantiles at every saved time, densities, and the probability of exceeding a level."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ...compiler.records import LANES, Array
from ..findings import Findings
from ..plan import Plan
from .bins import BINS
from .histograms import (
    EVENT_BLUR,
    JOINT_BINS,
    Edges,
    EdgeSurveyor,
    Histogram,
    HistogramReader,
    first_pooled,
)
from .statistic import Reader, Statistic, Surveyor

_LOWER = (0.001, 0.01, 0.05, 0.25)
PROBABILITIES = np.array([*_LOWER, 0.5, *(1 - p for p in reversed(_LOWER))])
_SUPPORT = 5  # the fewest effective paths beyond a quantile
_STRAYS = 0.02  # of the paths: rare values, which the first sample did not show
_LEVELS = 128
_LAST = slice(-1, None)  # of the saved times
_TABLES_AT_ONCE = 256  # histograms whose quantiles are found together
_WORKING_COPIES = 12  # of those, while that is done
_EDGE_COPIES = 3  # the survey's and a checkpoint's, or those of the shards that are being merged


def _tails(findings: Findings, counts: Array, paths: Array, way: int) -> tuple[Array, Array]:
    """At each closed edge: the probability below it, or with way=−1 above, and its stderr.

    counts[..., power, bin] are summed from that side, so that a small tail keeps its digits.
    """
    sums = np.cumsum(counts[..., ::way], axis=-1)
    sums = np.concatenate([np.zeros_like(sums[..., :1]), sums], axis=-1)
    mass, squares = sums[..., 0, :], sums[..., -1, :]
    if findings.plan.model.tilt:
        tail = mass / paths
        return tail, np.sqrt(np.abs(squares / paths - tail**2) / paths)
    tail = mass / mass[..., -1:]
    variance = squares * (1 - tail) ** 2 + (squares[..., -1:] - squares) * tail**2
    return tail, np.sqrt(np.abs(variance)) / mass[..., -1:]


def _where_it_reaches(tail: Array, level: Array, *values: Array) -> list[Array]:
    """Each of `values`, interpolated to where the rising `tail` reaches the level; else NaN."""
    after = (tail < level).sum(axis=-1, keepdims=True)
    ends = np.concatenate([after - 1, after], axis=-1).clip(0, BINS)
    low, high = np.split(np.take_along_axis(tail, ends, axis=-1), 2, axis=-1)
    share = np.where(after > BINS, np.nan, (level - low) / (high - low))
    pairs = (np.split(np.take_along_axis(v, ends, axis=-1), 2, axis=-1) for v in values)
    # A bin one rounding wide holds a value that many paths share.
    return [
        np.where(np.abs(b - a) <= np.abs(np.spacing(a)), np.minimum(a, b), a + share * (b - a))
        + 0 * share
        for a, b in pairs
    ]


def _quantiles(findings: Findings, histogram: Histogram) -> dict[str, Array]:
    """A few saved times at once, since the work takes many times the room of their histograms."""
    slots, columns = histogram.edges.shape[:2]
    length = max(_TABLES_AT_ONCE // columns, 1)
    parts = [
        _quantiles_at(findings, histogram, slice(first, first + length))
        for first in range(0, slots, length)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _quantiles_at(findings: Findings, whole: Histogram, slots: slice) -> dict[str, Array]:
    histogram = whole.at(slots)
    edges, found = histogram.closed_edges(), {}
    paths = findings.moments.count[slots, :, None]
    support = _SUPPORT**2 if findings.plan.model.tilt else _SUPPORT  # its weights are far from even
    for way in 1, -1:
        tail, stderr = _tails(findings, histogram.counts, paths, way)
        own_edges = edges[..., ::way]
        for p in (*_LOWER, 0.5) if way > 0 else _LOWER:
            value, doubt = _where_it_reaches(tail, np.array(p), own_edges, stderr)
            if histogram.counts.shape[-2] == 1:
                doubt = np.sqrt(p * (1 - p) / histogram.counts.sum(axis=-1))
            low, high = (_where_it_reaches(tail, p + k * doubt, own_edges)[0] for k in (-1, 1))
            if findings.plan.model.is_random:
                value = np.where(doubt * support**0.5 <= p * (1 + 1e-9), value, np.nan)
                error = np.abs(high - low) / 2 + 0 * value
            else:
                error = 0 * value
            found[p if way > 0 else 1 - p] = value, error
    value, error = (np.concatenate([found[p][k] for p in PROBABILITIES], axis=-1) for k in (0, 1))
    return {"quantile": value, "quantile_stderr": error}


def _exceedance(findings: Findings, histogram: Histogram) -> dict[str, Array]:
    """At t_end, for levels that are evenly spread among the bins that hold paths."""
    tail, stderr = _tails(findings, histogram.counts[-1], findings.moments.count[-1], -1)
    if findings.plan.model.tilt:  # it knows one side well, and the other follows from that
        below, doubt = (
            v[..., ::-1]
            for v in _tails(findings, histogram.counts[-1], findings.moments.count[-1], 1)
        )
        is_better = (below < 0.5) & (tail > 0.1) & (doubt < stderr)
        tail, stderr = np.where(is_better, 1 - below, tail), np.where(is_better, doubt, stderr)
    edges, found = histogram.at(_LAST).closed_edges()[0], []
    for i, counts in enumerate(histogram.counts[-1, :, 0]):
        # The upper edge of each bin, so that a value that many paths share is not above itself.
        held = np.flatnonzero(counts) + 1 if counts.any() else np.array([BINS])
        chosen = held[np.linspace(0, len(held) - 1, _LEVELS).round().astype(int)]
        levels, lower = edges[i, chosen], edges[i, chosen - 1]
        levels = np.where(levels - lower <= np.abs(np.spacing(lower)), lower, levels)
        found.append([levels, tail[i, BINS - chosen], stderr[i, BINS - chosen]])
    names = "exceedance_at", "exceedance", "exceedance_stderr"
    return dict(zip(names, np.swapaxes(found, 0, 1), strict=True))


def _density_edges(edges: Array, counts: Array, bins: int, blur: float) -> Array:
    """Bins that are narrow where paths are dense, and reach into both tails."""
    widths = np.diff(edges)
    is_shared = widths <= 4 * (np.abs(np.spacing(edges[1:])) + blur * (edges[-1] - edges[0]))
    shared, spread = np.unique(edges[:-1][is_shared & (counts > 0)]), np.where(is_shared, 0, counts)
    if not spread.any() or (len(shared) > 1 and spread.sum() < _STRAYS * counts.sum()):
        # Separate values: each lies in the middle of a bin, if there are enough bins for that.
        gap = np.diff(shared).min() if len(shared) > 1 else 1.0
        lowest = shared[0] - gap * np.ceil((shared[0] - edges[0]) / gap - 0.5)
        width = gap * np.ceil(((edges[-1] - lowest) / gap + 1) / bins)
        return np.asarray(lowest - gap / 2 + width * np.arange(bins + 1))
    share = np.append(0, np.cumsum(spread)) / spread.sum()
    least = max(spread[spread > 0].min() / spread.sum(), 1e-30)
    odds = np.log(
        (share + 5 * least)
        / (np.append(np.cumsum(spread[::-1])[::-1], 0) / spread.sum() + 5 * least)
    )
    low, high = np.interp([0.002, 0.998], share, edges)
    position = np.arcsinh(2 * (edges - (low + high) / 2) / (high - low))
    scale = share + sum(k * (s - s[0]) / (s[-1] - s[0]) for k, s in ((0.7, odds), (2, position)))
    return np.asarray(np.interp(np.linspace(0, scale[-1], bins + 1), scale, edges))


def _densities(findings: Findings, histogram: Histogram) -> dict[str, Array]:
    """A path's pooled values are not independent, so the error comes from the 32 lanes."""
    plan, found = findings.plan, []
    times = plan.grid.slots - first_pooled(plan)
    bins = int(np.clip(2 * (plan.paths * min(times, 3)) ** (1 / 3), 16, 160))
    in_lanes = times * ((plan.paths - np.arange(LANES) + LANES - 1) // LANES)
    for fine, counts in zip(histogram.closed_edges(), histogram.counts, strict=True):
        if not (counts.any() and np.isfinite(fine).all()):
            found.append([np.full(bins, np.nan)] * 4)
            continue
        edges = _density_edges(fine, counts.sum(axis=0), bins, EVENT_BLUR * bool(plan.model.events))
        inside = np.clip((edges[:, None] - fine[:-1]) / np.diff(fine), 0, 1)
        inside = np.where(np.diff(fine) > 0, inside, edges[:, None] > fine[:-1])
        inside[0], inside[-1] = 0, 1
        parts = np.einsum("lf,bf->lb", counts, np.diff(inside, axis=0)) / np.diff(edges)
        mass = in_lanes if plan.model.tilt else counts.sum(axis=1)
        density, lanes = parts.sum(axis=0) / mass.sum(), np.count_nonzero(mass)
        squares = np.square(parts - np.outer(mass, density)).sum(axis=0) * lanes / (lanes - 1.0)
        found.append(
            [density, np.sqrt(squares) / mass.sum(), (edges[1:] + edges[:-1]) / 2, np.diff(edges)]
        )
    names = "density", "density_stderr", "density_at", "density_width"
    return dict(zip(names, np.swapaxes(found, 0, 1), strict=True))


def _joint(findings: Findings, joint: Histogram, pooled: Histogram) -> dict[str, Array]:
    plan, widths = findings.plan, np.diff(joint.edges)[:, 0] / JOINT_BINS
    mass = (
        findings.moments.count[first_pooled(plan) :].sum()
        if plan.model.tilt
        else pooled.counts[0].sum()
    )
    first, second = joint.edges[:, :1] + np.outer(widths, np.arange(JOINT_BINS) + 0.5)
    density = joint.counts.reshape(JOINT_BINS, -1) / (mass * widths.prod())
    return {"joint_first": first, "joint_second": second, "joint_density": density}


class Distribution(Statistic):
    axes: ClassVar = {
        **{
            n: (n,)
            for n in ("quantity", "probability", "bin", "level", "joint_first", "joint_second")
        },
        **dict.fromkeys(["quantile", "quantile_stderr"], ("time", "quantity", "probability")),
        **{f"density{end}": ("quantity", "bin") for end in ("", "_at", "_width", "_stderr")},
        **{f"exceedance{end}": ("quantity", "level") for end in ("", "_at", "_stderr")},
        "joint_density": ("joint_first", "joint_second"),
    }

    def survey(self, plan: Plan) -> Surveyor | None:
        return EdgeSurveyor(plan) if plan.measure.distribution else None

    def reader(self, plan: Plan, paths: int, survey: Edges) -> Reader | None:
        return HistogramReader(plan, paths, survey) if plan.measure.distribution else None

    def bytes_kept(self, plan: Plan) -> int:
        tables = plan.grid.slots * (1 + plan.is_weighted(plan.method)) + LANES
        return 8 * BINS * len(plan.model.columns) * tables * plan.measure.distribution

    def bytes_working(self, plan: Plan, threads: int) -> int:
        edges = _EDGE_COPIES * plan.grid.slots * len(plan.model.columns)
        return 8 * BINS * (edges + _WORKING_COPIES * _TABLES_AT_ONCE) * plan.measure.distribution

    @np.errstate(all="ignore")
    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        if not findings.plan.measure.distribution:
            return {}
        sums = findings.totals.sums
        found: dict[str, Any] = {
            "quantity": findings.plan.model.columns,
            "probability": PROBABILITIES,
        }
        found |= _quantiles(findings, sums["by time"]) | _exceedance(findings, sums["by time"])
        found |= _densities(findings, sums["pooled"])
        found |= {"bin": np.arange(found["density"].shape[1]), "level": np.arange(_LEVELS)}
        return found | (_joint(findings, sums["joint"], sums["pooled"]) if "joint" in sums else {})

    @np.errstate(all="ignore")
    def summary(self, findings: Findings) -> Mapping[str, Any]:
        if not findings.plan.measure.distribution:
            return {}
        sums, paths = findings.totals.sums, findings.moments.count[-1]
        last = sums["by time"].at(_LAST)
        quantiles = _quantiles_at(findings, sums["by time"], _LAST)["quantile"][0]
        gaps = np.full(len(quantiles), np.nan)
        if reference := sums.get("reference at the end"):
            ours, theirs = (_tails(findings, h.counts[0], paths, 1)[0] for h in (last, reference))
            # Two single values have no gap but 0 or 1, however near they lie.
            varies = findings.estimate.std[-1] > 1e-12 * np.abs(findings.estimate.mean[-1])
            gaps = np.where(varies, np.abs(ours - theirs).max(axis=-1), np.nan)
        return {
            "distribution": {
                name: {
                    "quantiles": dict(zip(map("{:g}".format, PROBABILITIES), row, strict=True)),
                    "gap": gap,
                }
                for name, row, gap in zip(findings.plan.model.columns, quantiles, gaps, strict=True)
            }
        }
