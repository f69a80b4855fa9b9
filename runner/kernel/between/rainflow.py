"""Count the rainflow cycles of ASTM E1049 as a path goes, and sum range^m over them.

The turning points that are still open form a stack, whose ranges grow downwards. Row 0 is the
extreme that the path is moving away from or extending, and row 1 the turning point before it.
"""

from ....models.language.expressions import ZERO
from ....models.language.memory import restart_of
from ...compiler.elementary import power
from ...compiler.language import anywhere, compiled, inlined, largest, offset, spread, where
from ...compiler.records import Lanes, Mask, Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate, evaluate_between

# Turning points. A full stack closes its smallest cycle early, as any larger swing would later.
MOST_OPEN = 128

# The rows of a count.
_HEIGHT = 0  # of the stack
_SETTLED = 1  # the sum, less the half cycle between rows 0 and 1 of the stack
_LAST = 2  # the value that was last seen
_STACK = 3


class Rainflow(Stepper):
    entry: int  # among the model's running parts
    swing: int  # the entry of its lowest value in the term `swings`; its highest follows
    exponent: float
    start_time: float  # it begins anew until the step that is nearest to this
    row: int
    overrun_row: int  # counts the cycles that were closed early
    has_ranges: bool
    reads_input: bool  # so that in a step with corners, it has been shown the pieces
    is_inside: bool  # it takes in a stretch that an event ends, and not the last of the step


@compiled
def _half_cycle(w: Rainflow, one: Lanes, other: Lanes) -> Lanes:
    size = abs(one - other)
    return where(size == 0.0, 0.0, 0.5 * power(where(size == 0.0, 1.0, size), spread(w.exponent)))


@compiled
def _turn(w: Rainflow, count: Rows, turns: Mask) -> None:
    """The extreme in row 0 has proved to be a turning point."""
    stack = offset(count, _STACK)
    count[_SETTLED] += where(turns, _half_cycle(w, stack[0], stack[1]), 0.0)
    count[_HEIGHT] += where(turns, 1.0, 0.0)
    height = int(largest(count[_HEIGHT]))
    for k in range(1, height):
        stack[height - k] = where(turns, stack[height - k - 1], stack[height - k])


@compiled
def _close_cycles(w: Rainflow, x: Rows) -> None:
    count = offset(x, w.row)
    stack = offset(count, _STACK)
    while True:
        closes = (count[_HEIGHT] > 2.0) & (abs(stack[0] - stack[1]) >= abs(stack[1] - stack[2]))
        is_full = count[_HEIGHT] == MOST_OPEN
        closes |= is_full
        if not anywhere(closes):
            return
        # A range that holds the oldest point stays half a cycle. Any other becomes a whole one,
        # and the range before it is open again.
        is_whole = closes & (count[_HEIGHT] > 3.0)
        x[w.overrun_row] += where(is_full, 1.0, 0.0)
        gain = _half_cycle(w, stack[1], stack[2]) - _half_cycle(w, stack[2], stack[3])
        count[_SETTLED] += where(is_whole, gain, 0.0)
        for k in range(1, int(largest(count[_HEIGHT])) - 2):
            stack[k] = where(is_whole, stack[k + 2], stack[k])
        count[_HEIGHT] -= where(is_whole, 2.0, where(closes, 1.0, 0.0))


@compiled
def _visit(w: Rainflow, x: Rows, value: Lanes, visits: Mask) -> None:
    count = offset(x, w.row)
    stack = offset(count, _STACK)
    turns = visits & ((value - stack[0]) * (stack[0] - stack[1]) < 0.0)
    if anywhere(turns):
        _turn(w, count, turns)
    stack[0] = where(visits, value, stack[0])
    _close_cycles(w, x)


@inlined
def _visit_extremes(w: Rainflow, x: Rows, value: Lanes, is_watching: Mask) -> None:
    """Those within the step. If there are both, a rising path meets its lowest first."""
    last, swings = x[w.row + _LAST], w.end.swings.values
    low, high = swings[w.swing], swings[w.swing + 1]
    dips = is_watching & (low < last) & (low < value)
    peaks = is_watching & (high > last) & (high > value)
    is_low_first = dips & (~peaks | (value > last))
    if anywhere(dips | peaks):
        _visit(w, x, where(is_low_first, low, high), dips | peaks)
    if anywhere(dips & peaks):
        _visit(w, x, where(is_low_first, high, low), dips & peaks)


@inlined
def begin_count(w: Rainflow, x: Rows, h: float) -> None:
    count = offset(x, w.row)
    evaluate(w.end.watched, x)
    count[_LAST] = count[_STACK] = count[_STACK + 1] = w.end.watched.values[w.entry]
    count[_HEIGHT] = 2.0
    count[_SETTLED] = x[w.states + w.entry] = 0.0


def count_cycles(w: Rainflow, x: Rows, h: float) -> None:
    count, stretch = offset(x, w.row), w.stretch
    if w.start.clock[0] + 0.5 * h <= w.start_time and w.start_time > 0.0:
        begin_count(w, x, h)
        return
    if w.reads_input and stretch.has_corner[0]:
        return
    if w.is_inside:
        is_watching = stretch.has_event[0] == 1.0
        stretch.share[0] = stretch.until[0]
        evaluate_between(stretch, w.start.watched, w.end.watched, stretch.finish)
        evaluate_between(stretch, w.start.swings, w.end.swings, stretch.finish)
    else:
        is_watching = x[w.stopped_row] == 0.0
        evaluate(w.end.watched, x)
        evaluate(w.end.swings, x)
    value = w.end.watched.values[w.entry]
    if w.has_ranges:
        _visit_extremes(w, x, value, is_watching)
    _visit(w, x, value, is_watching)
    count[_LAST] = where(is_watching, value, count[_LAST])
    count[_SETTLED] += where(is_watching, 0.0 * value, 0.0)  # an undefined value is not forgotten
    x[w.states + w.entry] = count[_SETTLED] + _half_cycle(w, count[_STACK], count[_STACK + 1])


def install(assembly: Assembly) -> tuple[list[Stage], list[Stage]]:
    """Returns the stages that take in a stretch up to an event, and the state after the event."""
    is_continuous = assembly.method.watch == "continuous"
    parts = [(e, part) for e, part in enumerate(assembly.model.running) if part.op == "rainflow"]
    overrun_row = assembly.counter("rainflow overrun") if parts else 0
    of_stretch, of_jump = [], []
    for k, (entry, part) in enumerate(parts):
        whole = assembly.workspace(
            Rainflow,
            entry=entry,
            swing=2 * k,
            exponent=part.args[1].value,
            start_time=(restart_of(part) or ZERO).value,
            row=assembly.claim(_STACK + MOST_OPEN),
            overrun_row=overrun_row,
            has_ranges=is_continuous,
            reads_input="input" in part.uses,
            is_inside=False,
        )
        assembly.begin.append(Stage(begin_count, whole))
        assembly.settle.append(Stage(count_cycles, whole))
        of_stretch.append(Stage(count_cycles, Rainflow.like(whole, is_inside=True)))
        of_jump.append(Stage(count_cycles, Rainflow.like(whole, is_inside=True, has_ranges=False)))
    return of_stretch, of_jump
