"""What all filters share: the data, the steps between them, and what a state says of a datum."""

from ...compiler.language import call, compiled, inlined, spread, where
from ...compiler.records import LANES, Integers, Lanes, Reals, Record, Rows
from ..clocks import set_clocks
from ..layout import MOVE, PATH, STEP, Program, run_stages
from ..loop import Loop, take_up

FIRST, SECOND, LOG_DENSITY = range(3)  # what the model reports of each measurement
REPORTED = 3
IMPOSSIBLE = -1e200  # a log-likelihood at or below this stands for none
EARLY, WHOLE, SURVIVED = range(3)  # two log-likelihoods, and the rows that had any
KEY_MASK = 2**31 - 1


class Filtering(Record):
    """A filter is a routine(workspace, early, rows). It goes through the first so many rows."""

    loop: Loop
    times: Reals  # by row
    steps: Integers  # that lead to each
    measurements: int
    data: Reals  # by row and measurement; NaN in a gap
    datum_row: int  # of a pack: the data of the row in hand, which the model's code reads
    reported: Rows  # the states, and then three values for each measurement
    key: Integers  # takes the place of the first path's number in the draws
    found: Rows  # by EARLY, WHOLE and SURVIVED
    kept_packs: int  # so many packs have their predictions kept
    predictions: Rows  # by row and pack: a log weight, and each measurement's two arguments


@inlined
def has_datum(w: Filtering, row: int, k: int) -> bool:
    datum = w.data[row * w.measurements + k]
    return bool(datum == datum)


@compiled
def begin_step(w: Filtering, row: int, step: int) -> float:
    """Set the clocks for one of the equal steps that lead to a row, and return its length."""
    loop, earlier = w.loop, w.times[row - 1] if row else 0.0
    h = loop.whole[0] = (w.times[row] - earlier) / w.steps[row]
    end = w.times[row] if step == w.steps[row] - 1 else earlier + (step + 1) * h
    set_clocks(loop, loop.schedule, earlier + step * h, end)
    return float(h)


@inlined
def take_up_pack(w: Filtering, p: int) -> Rows:
    x = take_up(w.loop, p, 0)
    w.loop.at[PATH] = (w.key[0] + p * LANES) & KEY_MASK
    return x


@compiled
def run_on_packs(w: Filtering, stages: Program, h: float) -> None:
    """The whole stages come first, since only a step's preparation has any."""
    first = 0
    while first < stages.count and stages.is_whole[first]:
        first += 1
    run_stages(stages, 0, first, take_up_pack(w, 0), h)
    for p in range(w.loop.packs.count):
        run_stages(stages, first, stages.count, take_up_pack(w, p), h)


@inlined
def begin(w: Filtering) -> None:
    loop = w.loop
    set_clocks(loop, loop.schedule, 0.0, 0.0)
    loop.at[STEP] = loop.at[MOVE] = 0
    run_on_packs(w, loop.begin, 0.0)
    w.found[EARLY] = w.found[WHOLE] = w.found[SURVIVED] = 0.0


@inlined
def set_clock_at(w: Filtering, row: int) -> None:
    """After a step only a held input needs it, since a datum sees the sample of its own time."""
    if w.loop.schedule.inputs:
        set_clocks(w.loop, w.loop.schedule, w.times[row], w.times[row])


@inlined
def report(w: Filtering, x: Rows) -> None:
    call(w.loop.end.reported.code, w.loop.end.clock, x, w.reported)


@inlined
def reported(w: Filtering, k: int, which: int) -> Lanes:
    value: Lanes = w.reported[w.loop.states + REPORTED * k + which]
    return value


@inlined
def note_row(w: Filtering, row: int, early: int, log_likelihood: Lanes) -> None:
    is_possible = log_likelihood > IMPOSSIBLE
    w.found[WHOLE] = where(is_possible, log_likelihood, spread(IMPOSSIBLE))
    w.found[SURVIVED] += where(is_possible, 1.0, 0.0)
    if row == early - 1:
        w.found[EARLY] = w.found[WHOLE]
