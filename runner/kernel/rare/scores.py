"""A path's score: how near it came to one way of meeting an event.

A way is a set of conditions, and a condition is a set of margins that must all be above 0. A margin
m scores 1 + m/D, where D is how far below 0 it usually is at that time. So a usual path scores
about 0, and one that meets the way scores 1 or more.
"""

import math
from typing import Annotated

import numpy as np

from ....models.rare.scored import FIRST_MARGIN, SEVERITY, TARGET, ScoredModel
from ...compiler.language import (
    call,
    compiled,
    inlined,
    larger,
    offset,
    smaller,
    spread,
    total,
    where,
)
from ...compiler.records import Integers, Lanes, Length, Reals, Record, Rows
from ..assembly import Assembly, Stage
from ..layout import PART, STEP, Stepper
from ..noise.draws import event_wait

# The rows of a path's outcome.
SCORE = 0  # of the way that is followed
PASS_STEP = 1  # the step in which that first passed the level; infinite if none did
PASS_COUNT = 2  # the most firings of any event by then
HIT_STEP = 3  # the steps done when the target was first other than 0; likewise
VALUE = 4  # of the target; NaN if the path was lost before that was known
SEVERITY_ROW = 5
CONDITIONS = 6  # the first of the conditions' scores

NO_EVENT = -1
HIGHEST = 1e290  # the score of a lost path, so that a step that loses paths is found out
_LOWEST_FIRED = -1e3  # a path on which a way's gate has not fired scores below this
_NEARLY_ONE = 1 - 1e-9
COUNT, SUM, SQUARES = range(3)  # what a survey keeps of each margin at each step


class Aim(Record):
    """What the chains are after. The runs of a pair share it."""

    level: float
    count: int
    followed: Integers  # the first `count` are the conditions of the way
    is_causal: bool  # its score never falls, so the step at which it passes a level is known
    gate: int  # an event that must fire first, or NO_EVENT
    conditions: int  # that are scored; the leads come last, and may be left out
    centres: Reals  # by step and margin: 0, or the mean of a lead
    inverse_scales: Reals  # 1/D, likewise
    is_survey: bool
    survey: Reals  # by step and margin: COUNT, SUM and SQUARES


class Scores(Stepper):
    aim: Aim
    steps: int
    margins: int
    conditions: int
    first_lead: int  # among those; a lead is seen at the steps only
    events: int
    first_margin: Integers  # by condition, and one more
    is_timed: Integers  # by condition: it need only hold at some time
    counted: Integers  # by condition: the event whose count it waits for, or NO_EVENT
    peak_rows: Integers  # by margin of a timed condition: the row of its highest value
    watches_steps: bool  # something must be seen before the last step
    is_lasting: bool  # the target is 1 for good, once it is
    outcome_row: int
    count_row: int
    wait_row: int
    reported: Annotated[Rows, Length(lambda w: w.states + FIRST_MARGIN + w.margins)]


@compiled
def _share_waited(w: Scores, x: Rows, event: int) -> Lanes:
    """How much of the wait for the event's next firing is over."""
    wait = event_wait(w, event, x[w.count_row + event])
    return smaller(larger(1.0 - x[w.wait_row + event] / wait, 0.0), _NEARLY_ONE)


@inlined
def _observe(w: Scores, x: Rows, steps_done: int) -> None:
    call(w.end.reported.code, w.end.clock, x, w.reported)
    outcome, is_hit = offset(x, w.outcome_row), abs(w.reported[w.states + TARGET]) > 0.0
    outcome[HIT_STEP] = smaller(where(is_hit, steps_done, math.inf), outcome[HIT_STEP])


@compiled
def _survey(aim: Aim, place: int, margin: Lanes) -> None:
    sums, is_finite = offset(aim.survey, 3 * place), abs(margin) < 1e150
    sums[COUNT] += total(where(is_finite, 1.0, 0.0))
    sums[SUM] += total(where(is_finite, margin, 0.0))
    sums[SQUARES] += total(where(is_finite, margin * margin, 0.0))


@inlined
def _score_condition(w: Scores, x: Rows, c: int) -> None:
    least, kept = spread(HIGHEST), offset(x, w.outcome_row + CONDITIONS)
    for k in range(w.first_margin[c], w.first_margin[c + 1]):
        margin, place = w.reported[w.states + FIRST_MARGIN + k], w.at[STEP] * w.margins + k
        if w.is_timed[c] and c < w.first_lead:
            x[w.peak_rows[k]] = -math.inf  # so that it holds the next step's highest value alone
        if w.counted[c] != NO_EVENT:
            margin += _share_waited(w, x, w.counted[c])
        if w.aim.is_survey:
            _survey(w.aim, place, margin)
        score = 1.0 + (margin - w.aim.centres[place]) * w.aim.inverse_scales[place]
        least = smaller(least, larger(score, -HIGHEST))
    kept[c] = larger(least, kept[c])


@inlined
def _score_of_way(aim: Aim, outcome: Rows) -> Lanes:
    score = spread(HIGHEST)
    for k in range(aim.count):
        score = smaller(score, outcome[CONDITIONS + aim.followed[k]])
    return score


@inlined
def _note_pass(w: Scores, x: Rows, outcome: Rows) -> None:
    is_new = (_score_of_way(w.aim, outcome) > w.aim.level) & (outcome[PASS_STEP] == math.inf)
    outcome[PASS_STEP] = where(is_new, w.at[STEP], outcome[PASS_STEP])
    firings = spread(0.0)
    for e in range(w.events):
        firings = larger(firings, x[w.count_row + e])
    outcome[PASS_COUNT] = where(is_new, firings, outcome[PASS_COUNT])


@compiled
def _conclude(w: Scores, x: Rows, outcome: Rows) -> None:
    score, gate = _score_of_way(w.aim, outcome), w.aim.gate
    if gate != NO_EVENT:
        waiting = larger(_LOWEST_FIRED / _share_waited(w, x, gate), -HIGHEST)
        score = where(x[w.count_row + gate] > 0.0, larger(score, _LOWEST_FIRED), waiting)
    value = where(x[w.loss_row] == 0.0, w.reported[w.states + TARGET], math.nan)
    if w.is_lasting:  # what becomes of a path after it has failed does not matter
        value = where(outcome[HIT_STEP] < math.inf, 1.0, value)
    outcome[SCORE] = where(abs(value) < math.inf, score, HIGHEST)
    outcome[VALUE], outcome[SEVERITY_ROW] = value, w.reported[w.states + SEVERITY]


def open_outcome(w: Scores, x: Rows, h: float) -> None:
    outcome = offset(x, w.outcome_row)
    outcome[PASS_STEP] = outcome[PASS_COUNT] = outcome[HIT_STEP] = math.inf
    for c in range(w.conditions):
        outcome[CONDITIONS + c] = -HIGHEST
    _observe(w, x, 0)


def score_step(w: Scores, x: Rows, h: float) -> None:
    """It acts once for each step of the grid, so that a finer run is scored alike."""
    is_last, outcome = w.at[STEP] == w.steps - 1, offset(x, w.outcome_row)
    has_leads = w.aim.conditions > w.first_lead
    if w.at[PART] + w.stride < w.parts or not (is_last or w.watches_steps or has_leads):
        return
    _observe(w, x, w.at[STEP] + 1)
    for c in range(w.aim.conditions):
        if is_last or w.is_timed[c]:
            _score_condition(w, x, c)
    if w.aim.is_causal:
        _note_pass(w, x, outcome)
    if is_last:
        _conclude(w, x, outcome)


def install(assembly: Assembly, scored: ScoredModel, aim: Aim) -> Scores:
    """Comes after all other features, so that it sees whole steps even where they are halved."""
    conditions, rows = scored.conditions, assembly.compiled.rows
    first_lead = scored.lead_condition(0)
    places = {
        part.key: row for part, row in zip(scored.model.running, rows["running"], strict=True)
    }
    lists = {
        "first_margin": np.cumsum([0, *(len(condition.margins) for condition in conditions)]),
        "is_timed": [condition.is_timed for condition in conditions],
        "counted": [NO_EVENT if c.counted is None else c.counted for c in conditions],
        "peak_rows": [places.get(margin.key, 0) for margin in scored.margins],
    }
    workspace = assembly.workspace(
        Scores,
        assembly.stepper,
        aim=aim,
        steps=assembly.grid.steps,
        margins=len(scored.margins),
        conditions=len(conditions),
        first_lead=first_lead,
        events=len(scored.model.events),
        watches_steps=scored.is_lasting or any(c.is_timed for c in conditions[:first_lead]),
        is_lasting=scored.is_lasting,
        outcome_row=assembly.claim_for_draws(CONDITIONS + len(conditions)),
        count_row=rows["count"].start,
        wait_row=assembly.wait_row,
        **{name: np.array(values, np.int64) for name, values in lists.items()},
    )
    assembly.begin.append(Stage(open_outcome, workspace))
    assembly.settle.append(Stage(score_step, workspace))
    return workspace
