"""A first look at ordinary paths, which sets the scale of each margin and finds the gates."""

import math

import numpy as np

from ....models.rare.scored import ScoredModel
from ...compiler.records import Array
from ...kernel.rare.scores import CONDITIONS, COUNT, SQUARES, SUM
from .chains import Chains, Survey, Way
from .limits import MOST_LISTED
from .strata import CURVE_POINTS, Strata, severities, way_scores

_MOVES = 16  # of a pack
# A move seldom gains or loses a firing of an event that fires on under this share of the paths, so
# the chains would keep the counts that they happened to start with. Each gate adds ways, so where
# there are more than a few, only the most seldom are gates.
_SELDOM, _MOST_SELDOM, _FEW_GATES = 0.4, 0.02, 3
_SPARE_FIRINGS, _FIRINGS_FACTOR = 12, 2  # a failing path may have far more than a usual one
_ROUNDING_OF_STD = 1e-6  # of the mean, as it is found from sums of squares
_AT_LIMIT = 56  # the point of the exceedance curve at which the event begins
_LOW_SEVERITY = 0.05  # the quantile at which that curve starts


@np.errstate(all="ignore")
def _scales(scored: ScoredModel, sums: Array) -> tuple[Array, Array]:
    """A margin that usually holds, or nearly does, is measured in its standard deviations.

    So is a lead, from its mean, since it has no limit. One that does not vary scores 1 throughout.
    """
    mean = np.nan_to_num(sums[..., SUM] / sums[..., COUNT])
    std = np.sqrt(np.nan_to_num(sums[..., SQUARES] / sums[..., COUNT] - mean**2).clip(min=0))
    of_margins = 1 / np.maximum(np.maximum(-mean, std), 1e-9 * np.abs(mean) + 1e-150)
    of_leads = np.where(std > _ROUNDING_OF_STD * np.abs(mean), 1 / std, 0)
    is_lead = np.arange(len(scored.margins)) >= len(scored.margins) - len(scored.leads)
    centres, inverses = np.where(is_lead, mean, 0), np.where(is_lead, of_leads, of_margins)
    for k, lead in enumerate(scored.leads, len(scored.margins) - len(scored.leads)):
        if lead.event is not None:  # which may not have fired at all
            centres[:, k], inverses[:, k] = 0, 1
    return centres, inverses


def _severity_levels(scored: ScoredModel, usual: Array) -> Array:
    severity = scored.severity
    limit = severity.limit * (1 if severity.is_above else -1) if severity else 1.0
    usual = usual[np.abs(usual) < 1e150]
    span = limit - float(np.quantile(usual, _LOW_SEVERITY)) if len(usual) else 0.0
    span = span if span > 0 else abs(limit) or 1
    return np.asarray(limit + span * (np.arange(CURVE_POINTS) / _AT_LIMIT - 1))


def _seldom_gates(scored: ScoredModel, scores: Array) -> tuple[int, ...]:
    """From the conditions' scores[condition, path]. An event scores 1 more than its count."""
    first_branch = scored.first_event + len(scored.model.events)
    shares = [
        (scores[g.condition] >= 1 + (g.condition < first_branch)).mean() for g in scored.gates
    ]
    seldom = _SELDOM if sum(share < _SELDOM for share in shares) <= _FEW_GATES else _MOST_SELDOM
    return tuple(g for g, share in enumerate(shares) if share < seldom)


def survey_of(chains: Chains, seed: int) -> tuple[Survey, Strata, list[int]]:
    """With the places of the ways, the likeliest first."""
    scored, grid, model = chains.scored, chains.bundle.grid, chains.scored.model
    chains.lay_out(Survey(*np.zeros((2, grid.steps, len(scored.margins)))))
    chains.follow(Way(0))
    sums, states = chains.margin_sums(seed, _MOVES)
    counts = states.outcomes[0, 0, CONDITIONS + scored.first_event :][: len(model.events)] - 1
    most = max(_FIRINGS_FACTOR * counts.max(initial=0), *(m.firings for m in scored.margins), 0)
    room = MOST_LISTED // max(len(model.events) + len(model.marks), 1)
    chains.lay_out(survey := Survey(*_scales(scored, sums), min(int(most) + _SPARE_FIRINGS, room)))
    outcomes = chains.run(seed, -math.inf, 1.0, moves=_MOVES).outcomes[0, 0]
    return (
        survey._replace(gates=_seldom_gates(scored, outcomes[CONDITIONS:])),
        Strata(scored, grid, _severity_levels(scored, severities(scored, outcomes))),
        np.argsort(-way_scores(scored, outcomes).max(axis=1), kind="stable").tolist(),
    )
