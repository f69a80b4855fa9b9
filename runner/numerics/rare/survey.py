"""A first look at ordinary paths, which sets the scale of each margin and finds seldom events."""

from dataclasses import dataclass

import numpy as np

from ....models.rare.scored import ScoredModel
from ...compiler.records import Array
from ...kernel.rare.scores import COUNT, NO_EVENT, SQUARES, SUM
from ..plan import RareRun
from .chains import Chains, Scales
from .limits import MOST_LISTED
from .strata import CURVE_POINTS, Strata, Way, severities, way_scores

_MOVES = 16  # of a pack
_SELDOM = 0.02  # of the paths
_SPARE_FIRINGS, _FIRINGS_FACTOR = 32, 3  # a failing path may have far more than a usual one
_ROUNDING_OF_STD = 1e-6  # of the mean, as it is found from sums of squares
_AT_LIMIT = 56  # the point of the exceedance curve at which the event begins
_LOW_SEVERITY = 0.05  # the quantile at which that curve starts


@dataclass(frozen=True, eq=False)
class Survey:
    scales: Scales
    firings: int  # of each event, that a chain lists
    strata: Strata
    ways: list[Way]  # the likeliest first


@np.errstate(all="ignore")
def _scales(scored: ScoredModel, sums: Array) -> Scales:
    """A margin that usually holds, or nearly does, is measured in its standard deviations.

    So is a lead, from its mean, since it has no limit. One that does not vary scores 1 throughout.
    """
    mean = np.nan_to_num(sums[..., SUM] / sums[..., COUNT])
    std = np.sqrt(np.nan_to_num(sums[..., SQUARES] / sums[..., COUNT] - mean**2).clip(min=0))
    of_margins = 1 / np.maximum(np.maximum(-mean, std), 1e-9 * np.abs(mean) + 1e-150)
    of_leads = np.where(std > _ROUNDING_OF_STD * np.abs(mean), 1 / std, 0)
    is_lead = np.arange(len(scored.margins)) >= len(scored.margins) - len(scored.leads)
    scales = Scales(np.where(is_lead, mean, 0), np.where(is_lead, of_leads, of_margins))
    for k, lead in enumerate(scored.leads, len(scored.margins) - len(scored.leads)):
        if lead.event is not None:  # which may not have fired at all
            scales.centres[:, k], scales.inverses[:, k] = 0, 1
    return scales


def _severity_levels(scored: ScoredModel, usual: Array) -> Array:
    severity = scored.severity
    limit = severity.limit * (1 if severity.is_above else -1) if severity else 1.0
    usual = usual[np.abs(usual) < 1e150]
    span = limit - float(np.quantile(usual, _LOW_SEVERITY)) if len(usual) else 0.0
    span = span if span > 0 else abs(limit) or 1
    return np.asarray(limit + span * (np.arange(CURVE_POINTS) / _AT_LIMIT - 1))


def survey_of(scored: ScoredModel, run: RareRun, chains: Chains, seed: int) -> Survey:
    """Leaves the chains laid out for it."""
    model, grid = scored.model, run.grid
    chains.lay_out(0, Scales(*np.zeros((2, grid.steps, len(scored.margins)))))
    chains.follow(scored.ways[0], NO_EVENT)
    sums, states = chains.survey(seed, _MOVES)
    scales, counts = _scales(scored, sums), states.counts[0]
    most_firings = MOST_LISTED // max(len(model.events) + len(model.marks), 1)
    firings = min(int(_FIRINGS_FACTOR * counts.max(initial=0)) + _SPARE_FIRINGS, most_firings)
    gates = tuple(
        e for e, event in enumerate(model.events) if event.rate and (counts[e] > 0).mean() < _SELDOM
    )
    chains.lay_out(firings, scales)
    states = chains.run(seed, -np.inf, 1.0, moves=_MOVES)
    places = np.argsort(-way_scores(scored, states)[0].max(axis=1), kind="stable")
    return Survey(
        scales,
        firings,
        Strata(scored, run, gates, _severity_levels(scored, severities(scored, states))),
        [Way(int(place), gate) for gate in (NO_EVENT, *gates) for place in places],
    )
