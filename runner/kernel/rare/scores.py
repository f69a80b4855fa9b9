"""A path's score: how near it came to one way of meeting an event.

A way is a set of conditions, and a condition is a set of margins that must be above 0. A margin m
scores 1 + m/D, where D is how far below 0 it usually is at that time. So a usual path scores about
0, and one that meets the way scores 1 or more.

- a margin m > 0: 1 + m/D. D is how far below 0 m usually is at that time, or its std if that is
  more, so a start near the limit does not make the paths tie.
- all of several, at some time: the least of their scores, and the highest of that over the steps.
- at least k of n: the k-th highest score, or with weights the highest that enough weight reaches.
  Few combinations become ways of their own.
- k firings of an event with a rate: 1 + log(Λ/E), for the integral Λ of the rate and the sum E of
  the first k exponential waits.
- k firings of an event with a test: (count + p)/k, where p rises to 1 as the test's margin closes.
"""

import math
from typing import Annotated

import numpy as np

from ....models.rare.scored import FIRST_MARGIN, SEVERITY, TARGET, ScoredModel
from ...compiler.elementary import normal_log
from ...compiler.language import (
    anywhere,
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
from ..layout import HISTORY_ROWS, PART, STEP, Stepper
from ..noise.draws import event_wait

# The rows of a path's outcome.
SCORE = 0  # of the way that is followed
PASS_STEP = 1  # the step in which that first passed the level; infinite if none did
PASS_COUNT = 2  # the most firings of any event by then
HIT_STEP = 3  # the steps done when the target was first other than 0; likewise
VALUE = 4  # of the target; NaN if the path was lost before that was known
SEVERITY_ROW = 5
IS_CROWDED = 6  # above 0 if a step had too many events
CONDITIONS = 7  # the first of the conditions' scores

HIGHEST = 1e290  # the score of a lost path, so that a step that loses paths is found out
THROUGH_GATES = -1e3  # a path scores this or more if its gates are as the way has them
COUNT, SUM, SQUARES = range(3)  # what a survey keeps of each margin at each step
_NO_EVENT = -1
_JUST_UNDER_ONE = 1 - 2.0**-52


class Aim(Record):
    """What the chains are after. All their runs share it."""

    level: float
    count: int
    followed: Integers  # the first `count` are the conditions of the way
    is_causal: bool  # its score never falls, so the step at which it passes a level is known
    firings: Integers  # by margin: those that it counts to. A gate with any must be open
    ceilings: Reals  # by condition: a gate must score below this
    conditions: int  # that are scored; the leads come last, and may be left out
    centres: Reals  # by step and margin: 0, or the mean of a lead
    inverse_scales: Reals  # 1/D, likewise
    is_survey: bool
    survey: Reals  # by step and margin: COUNT, SUM and SQUARES


class Scores(Stepper):
    aim: Aim
    steps: int
    margins: int
    first_gate: int  # among the conditions
    first_lead: int  # likewise; a lead is seen at the steps only
    events: int
    first_margin: Integers  # by condition, and one more
    is_timed: Integers  # by condition: it need only hold at some time
    quorums: Reals  # by condition
    weights: Reals  # by margin
    counted: Integers  # by margin: the event whose firings it counts, or _NO_EVENT
    by_rate: Integers  # by event
    peak_rows: Integers  # by margin: the row of its highest value, if that is to be reset, or −1
    watches_steps: bool  # some way has a timed condition
    is_lasting: bool  # the target is 1 for good, once it is
    history_rows: int  # of the steps' errors, if those after a failure are to be left out
    outcome_row: int
    kept_history_row: int
    count_row: int
    wait_row: int
    crowded_row: int
    reported: Annotated[Rows, Length(lambda w: w.states + FIRST_MARGIN + w.margins)]
    of_margins: Annotated[Rows, Length(lambda w: w.margins)]


@compiled
def _score_count(w: Scores, x: Rows, event: int, firings: int, scaled_margin: Lanes) -> Lanes:
    """1 or more once the event has fired so often. Until then, it is the progress towards that.

    With a rate, that is the integral of the rate so far, over what all the firings take. With a
    test, it is the count so far, and a share of the next firing that grows as the margin closes.
    """
    count = x[w.count_row + event]
    progress = (count + where(scaled_margin < 0.0, 1.0 / (1.0 - scaled_margin), 0.0)) / firings
    if w.by_rate[event] and anywhere(count < firings):
        needed = waited = spread(0.0)
        for firing in range(firings):
            wait = event_wait(w, event, spread(1.0 * firing))
            so_far = where(count == firing, wait - x[w.wait_row + event], wait)
            needed, waited = needed + wait, waited + where(count < firing, 0.0, so_far)
        progress = 1.0 + normal_log(larger(waited / needed, 1e-100))
    return where(count < firings, smaller(progress, _JUST_UNDER_ONE), 1.0 + count - firings)


@inlined
def _observe(w: Scores, x: Rows, steps_done: int) -> None:
    call(w.end.reported.code, w.end.clock, x, w.reported)
    outcome, is_hit = offset(x, w.outcome_row), abs(w.reported[w.states + TARGET]) > 0.0
    outcome[HIT_STEP] = smaller(where(is_hit, steps_done, math.inf), outcome[HIT_STEP])
    history, kept = offset(x, w.control.history_row), offset(x, w.kept_history_row)
    for r in range(w.history_rows):
        kept[r] = where(outcome[HIT_STEP] < math.inf, kept[r], history[r])


@compiled
def _survey(aim: Aim, place: int, margin: Lanes) -> None:
    sums, is_finite = offset(aim.survey, 3 * place), abs(margin) < 1e150
    sums[COUNT] += total(where(is_finite, 1.0, 0.0))
    sums[SUM] += total(where(is_finite, margin, 0.0))
    sums[SQUARES] += total(where(is_finite, margin * margin, 0.0))


@compiled
def _score_of_quorum(w: Scores, c: int) -> Lanes:
    """The highest score that margins of enough weight all reach: with weights of 1, the k-th."""
    best = spread(-HIGHEST)
    for k in range(w.first_margin[c], w.first_margin[c + 1]):
        score, weight = w.of_margins[k], spread(0.0)
        for other in range(w.first_margin[c], w.first_margin[c + 1]):
            weight += where(w.of_margins[other] >= score, w.weights[other], 0.0)
        best = where(weight >= w.quorums[c], larger(score, best), best)
    return best


@inlined
def _score_condition(w: Scores, x: Rows, c: int) -> None:
    least, kept = spread(HIGHEST), offset(x, w.outcome_row + CONDITIONS)
    for k in range(w.first_margin[c], w.first_margin[c + 1]):
        margin, place = w.reported[w.states + FIRST_MARGIN + k], w.at[STEP] * w.margins + k
        if w.peak_rows[k] >= 0:
            x[w.peak_rows[k]] = -math.inf  # so that it holds the next step's highest value alone
        if w.aim.is_survey:
            _survey(w.aim, place, margin)
        score = 1.0 + (margin - w.aim.centres[place]) * w.aim.inverse_scales[place]
        if w.counted[k] != _NO_EVENT:
            score = _score_count(w, x, w.counted[k], w.aim.firings[k], score - 1.0)
        w.of_margins[k] = score = larger(score, -HIGHEST)
        least = smaller(least, score)
    kept[c] = larger(_score_of_quorum(w, c) if w.quorums[c] else least, kept[c])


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
    """A path whose gates are yet to open scores by how near they are, below all others."""
    score = larger(_score_of_way(w.aim, outcome), THROUGH_GATES)
    for c in range(w.first_gate, min(w.first_lead, w.aim.conditions)):
        gate = outcome[CONDITIONS + c]
        if w.aim.firings[w.first_margin[c]]:
            score = where(gate < 1.0, smaller(THROUGH_GATES * (2.0 - gate), score), score)
        score = where(gate < w.aim.ceilings[c], score, -HIGHEST)
    value = where(x[w.loss_row] == 0.0, w.reported[w.states + TARGET], math.nan)
    if w.is_lasting:  # what becomes of a path after it has failed does not matter
        value = where(outcome[HIT_STEP] < math.inf, 1.0, value)
    for r in range(w.history_rows):
        x[w.control.history_row + r] = x[w.kept_history_row + r]
    outcome[SCORE] = where(abs(value) < math.inf, score, HIGHEST)
    outcome[VALUE], outcome[SEVERITY_ROW] = value, w.reported[w.states + SEVERITY]
    if w.events:
        outcome[IS_CROWDED] = x[w.crowded_row]


def open_outcome(w: Scores, x: Rows, h: float) -> None:
    outcome = offset(x, w.outcome_row)
    outcome[PASS_STEP] = outcome[PASS_COUNT] = outcome[HIT_STEP] = math.inf
    for c in range(w.aim.conditions):
        outcome[CONDITIONS + c] = -HIGHEST
    _observe(w, x, 0)


def score_step(w: Scores, x: Rows, h: float) -> None:
    """It acts once for each step of the grid, so that a finer run is scored alike."""
    is_last, outcome = w.at[STEP] == w.steps - 1, offset(x, w.outcome_row)
    is_watched = w.is_lasting or w.watches_steps or w.aim.conditions > w.first_lead
    if w.at[PART] + w.stride < w.parts or not (is_last or is_watched):
        return
    _observe(w, x, w.at[STEP] + 1)
    for c in range(w.aim.conditions):
        if is_last or w.is_timed[c]:
            _score_condition(w, x, c)
    if w.aim.is_causal:
        _note_pass(w, x, outcome)
    if is_last:
        _conclude(w, x, outcome)


def new_aim(scored: ScoredModel) -> Aim:
    """It scores no condition yet."""
    return Aim(
        level=-math.inf,
        count=0,
        followed=np.zeros(len(scored.conditions), np.int64),
        is_causal=False,
        firings=np.array([margin.firings for margin in scored.margins], np.int64),
        ceilings=np.full(len(scored.conditions), math.inf),
        conditions=0,
        centres=np.zeros(0),
        inverse_scales=np.zeros(0),
        is_survey=False,
        survey=np.zeros(0),
    )


def install(assembly: Assembly, scored: ScoredModel, aim: Aim) -> Scores:
    """Comes after all other features, so that it sees whole steps even where they are halved."""
    conditions, model, rows = scored.conditions, scored.model, assembly.compiled.rows
    places = {part.key: row for part, row in zip(model.running, rows["running"], strict=True)}
    are_timed = [condition.is_timed for condition in conditions for _ in condition.margins]
    observed = zip(list(model.observables.values())[FIRST_MARGIN:], are_timed, strict=True)
    lists = {
        "first_margin": np.cumsum([0, *(len(condition.margins) for condition in conditions)]),
        "is_timed": [condition.is_timed for condition in conditions],
        "counted": [_NO_EVENT if m.event is None else m.event for m in scored.margins],
        "by_rate": [bool(event.rate) for event in model.events],
        "peak_rows": [places.get(part.key, -1) if is_timed else -1 for part, is_timed in observed],
    }
    is_checked = scored.is_lasting and assembly.stepper.control.checked_paths
    history_rows = HISTORY_ROWS * len(model.states) if is_checked else 0
    workspace = assembly.workspace(
        Scores,
        assembly.stepper,
        aim=aim,
        steps=assembly.grid.steps,
        margins=len(scored.margins),
        first_gate=scored.first_event,
        first_lead=scored.first_lead,
        events=len(model.events),
        quorums=np.array([condition.quorum for condition in conditions], float),
        weights=np.array([margin.weight for margin in scored.margins], float),
        watches_steps=any(c.is_timed for c in conditions[: scored.first_event]),
        is_lasting=scored.is_lasting,
        history_rows=history_rows,
        outcome_row=assembly.claim_for_draws(CONDITIONS + len(conditions)),
        kept_history_row=assembly.claim_for_draws(history_rows),
        count_row=rows["count"].start,
        wait_row=assembly.wait_row,
        crowded_row=assembly.counters.get("crowded", 0),
        **{name: np.array(values, np.int64) for name, values in lists.items()},
    )
    assembly.begin.append(Stage(open_outcome, workspace))
    assembly.settle.append(Stage(score_step, workspace))
    return workspace
