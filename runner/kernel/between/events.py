"""Events within a step, earliest first. After each, the rest of the step starts anew.

They cut a path's step into stretches. Each has its own Brownian bridge, and is seen by the walls
and the watches as a step is.
"""

import numpy as np

from ....models.boundaries import lands_exactly
from ....models.intervals import is_joint
from ....models.language.expressions import walk
from ...compiler.language import anywhere, compiled, inlined, poll, spread, where
from ...compiler.records import Integers, Mask, Pattern, Rows
from ..assembly import Assembly, Stage
from ..control.errors import forget_errors, is_checked, note_boundary
from ..corrections.phi import apply_phi, bare_phi_step
from ..layout import (
    DEEPEST,
    DEPTH,
    NODE,
    Program,
    ask_for_halves,
    evaluate,
    no_paths,
    run_all,
    variance_rate,
)
from ..signals.arrivals import Arrivals
from .bridges import bridge_of_stretch, has_bridges
from .choice import Choice, choose
from .crossing import put_on_boundary
from .firing import NONE, event_patterns, fire, new_wait, rearm, slide
from .interpolation import copy_where, holds
from .restart import step_over_stretch

CROWD = 100  # events, after each of which a path's progress is judged
MOST_IN_A_STEP = 100_000  # A path that heads for more has exploded, or chatters on a boundary.
_BURST = 10_000  # events by their rates, that may come at any pace
_BLOW_UP_DEPTH = DEEPEST - 4
_CROWDED_HALVINGS = 4  # more than an event asks for, where a step holds too many


class Events(Choice):
    has_stops: bool
    fires_at_start: bool  # a test that holds then
    has_bridges: bool
    reads_state: Pattern  # by event
    is_joint: Pattern
    lands_exactly: Pattern
    is_watched: bool  # by observables
    take_in_stretch: Program  # its ranges, the walls and the watches
    take_in_jump: Program
    hold_before: Program  # see Arrivals
    hold_after: Program
    go_on_from_arrival: Program
    crowded_row: int
    firings_row: int
    stop: Integers


@compiled
def _open_step(w: Events, x: Rows, h: float) -> None:
    stretch, is_stopped = w.stretch, x[w.stopped_row] != 0.0
    if w.has_stops:
        x[w.log_z_row] = where(is_stopped, x[w.log_z_at_stop_row], x[w.log_z_row])
    stretch.since[0] = w.bounces[0] = 0.0
    for i in range(w.states):
        stretch.begin[i] = x[i]
        w.y[i] = where(is_stopped, x[i], w.y[i]) if h else x[i]
    for j in range(w.noises):
        w.dW_left[j] = w.dW[j] if h else spread(0.0)
    evaluate(w.start.margins, x)
    for e in range(w.events):
        is_true = holds(w, e, w.start.margins.values[e])
        w.due[e] = where(is_true, 1.0 if w.fires_at_start and not h else 0.0, 0.0)
        w.was_holding[e], x[w.holding_row + e] = x[w.holding_row + e], 0.0
        w.armed[e] = where(is_true, w.was_holding[e], 1.0)
        if w.by_rate[e] and not h:
            x[w.wait_row + e] = new_wait(w, x, e)


@compiled
def _note_boundaries(w: Events, x: Rows, h: float, is_driven: Mask) -> None:
    """For each state in the test of an event that noise has brought about."""
    stretch, f, normal = w.stretch, w.start.f, w.end.normal
    evaluate(f, stretch.begin)
    for i in range(w.states):
        rate = variance_rate(f, i)
        for e in range(normal.first[i], normal.first[i + 1]):
            meets = is_driven & (w.chosen[0] == normal.noise[e])
            note_boundary(w, x, i, meets, stretch.begin[i], w.before[i], h * rate)


@compiled
def _reach_event(w: Events, x: Rows, h: float, fires: Mask) -> None:
    """Let the walls and the watches see the stretch that leads to it."""
    stretch = w.stretch
    stretch.has_event[0] = where(fires, 1.0, 0.0)
    stretch.until[0] = stretch.share[0] = where(fires, stretch.until[0], stretch.since[0])
    # A path that noise has only now brought to a boundary has not been past it.
    is_driven = w.chosen_is_driven[0] != 0.0
    stretch.bridge[0] = where(is_driven, 0.0, stretch.bridge[0])
    if is_checked(w) and anywhere(is_driven):
        _note_boundaries(w, x, h, is_driven)
    for i in range(w.states):
        stretch.finish[i] = w.before[i] = where(fires, w.before[i], stretch.begin[i])
    for e in range(w.events):
        is_chosen = w.chosen[0] == e
        if w.lands_exactly[e] and w.is_continuous and anywhere(is_chosen):
            put_on_boundary(w, e, is_chosen & (w.due[e] == 0.0), stretch.finish)
            if w.stops[e]:  # any other goes on from inside, so that `x: -x` takes it out again
                copy_where(w.states, is_chosen, stretch.finish, w.before)
    for i in range(w.states):
        w.after[i] = stretch.finish[i]
    run_all(w.take_in_stretch, x, h)
    for i in range(w.states):
        w.before[i] += stretch.finish[i] - w.after[i]  # what a wall has done


@compiled
def _arrive(w: Events, x: Rows, h: float) -> None:
    """A delayed state jumps. The tests and the watches see it on either side."""
    stretch, arrives = w.stretch, w.chosen[0] == w.events
    has_event, stretch.has_event[0] = stretch.has_event[0], where(arrives, 1.0, 0.0)
    stretch.arrived[0] = where(arrives, w.next_arrival[0], NONE)
    stretch.since[0] = stretch.share[0] = stretch.until[0]
    for i in range(w.states):
        w.after[i] = stretch.finish[i] = w.before[i]
    copy_where(w.states, arrives, w.before, stretch.begin)
    for side in range(2):
        if side:
            run_all(w.hold_after, x, h)
        else:
            run_all(w.hold_before, x, h)
        rearm(w, w.events, arrives, no_paths(), no_paths())
        run_all(w.take_in_jump, x, h)
    run_all(w.go_on_from_arrival, x, h)
    stretch.has_event[0] = where(arrives, 0.0, has_event)


@compiled
def _go_on(w: Events, x: Rows, h: float, fires: Mask, events_so_far: int) -> None:
    """From the state after the event, to the end of the step."""
    stretch, goes_on = w.stretch, fires & (x[w.stopped_row] == 0.0)
    stretch.since[0] = stretch.until[0]
    for i in range(w.states):
        stretch.finish[i] = stretch.begin[i]
    run_all(w.take_in_jump, x, h)
    copy_where(w.states, fires, stretch.begin, w.y)
    if not (h and anywhere(goes_on)):
        return
    stretch.until[0] = 1.0
    for j in range(w.noises):
        w.dW_left[j] -= where(fires, w.dW_used[j], 0.0)
    step_over_stretch(w, x, h, goes_on & (stretch.since[0] < 1.0), w.dW_left, w.y)
    for e in range(w.events):
        if anywhere(w.rests_on[0] == e):
            slide(w, e)
    if w.has_bridges:
        fresh = bridge_of_stretch(w, w.at[NODE], events_so_far)
        stretch.bridge[0] = where(fires, fresh, stretch.bridge[0])


@inlined
def _is_by_test(w: Events) -> Mask:
    is_by_test = no_paths()
    for e in range(w.events):
        if not w.by_rate[e]:
            is_by_test |= w.chosen[0] == e
    return is_by_test


@inlined
def _give_up(w: Events, x: Rows, fires: Mask) -> None:
    x[w.crowded_row] += where(fires, 1.0, 0.0)
    ask_for_halves(w.control, fires, w.control.event_depth + _CROWDED_HALVINGS)
    for e in range(w.events):
        if not w.by_rate[e]:  # so that no path slips past a test
            copy_where(w.states, fires & (w.chosen[0] == e), w.stretch.begin, w.y)
    w.chosen[0] = where(fires, NONE, w.chosen[0])
    w.chosen_is_driven[0] = where(fires, 0.0, w.chosen_is_driven[0])


@inlined
def _finish_start(w: Events, x: Rows) -> None:
    for i in range(w.states):
        x[i] = w.y[i]
    evaluate(w.start.margins, x)
    for e in range(w.events):
        if w.reads_state[e]:  # a path that starts on the boundary is still held by it
            x[w.holding_row + e] = where(w.start.margins.values[e] == 0.0, 1.0, 0.0)


def interrupt(w: Events, x: Rows, h: float) -> None:
    """Leaves the step's last stretch. h is 0 at the start, where a test that holds fires."""
    stretch, control = w.stretch, w.control
    _open_step(w, x, h)
    fires, count = (control.is_taken[0] if h else spread(1.0)) != 0.0, 0
    marked = spread(0.0)
    while choose(w, x, h, fires & (x[w.stopped_row] == 0.0), count):
        fires, count = w.chosen[0] != NONE, count + 1
        if count % CROWD == 0:
            x[w.firings_row] += CROWD
            is_stuck = fires & (stretch.since[0] - marked < CROWD / MOST_IN_A_STEP)
            if count < _BURST:
                is_stuck &= _is_by_test(w) | (x[w.crowded_row] != 0.0)
            _give_up(w, x, is_stuck)
            fires, marked = fires & ~is_stuck, stretch.since[0]
            if poll(w.stop) or not anywhere(fires):
                break
        _reach_event(w, x, h, fires)
        w.rests_on[0] = NONE
        for e in range(w.events):
            if anywhere(w.chosen[0] == e):
                depth = control.joint_depth if w.is_joint[e] else control.event_depth
                ask_for_halves(control, w.chosen[0] == e, depth)
                fire(w, x, e)
                if w.is_delay_driven[e]:  # it was left short of its boundary, and must not repeat
                    is_driven = (w.chosen[0] == e) & (w.chosen_is_driven[0] != 0.0)
                    w.armed[e] = where(is_driven, 0.0, w.armed[e])
        if w.has_arrivals and anywhere(w.chosen[0] == w.events):
            _arrive(w, x, h)
        # No step can follow a blow-up such as a neuron's spike, nor need it if an event ends that.
        if w.at[DEPTH] >= _BLOW_UP_DEPTH:
            forget_errors(w, x, fires)
        _go_on(w, x, h, fires, count)
    is_stopped = x[w.stopped_row] != 0.0
    stretch.until[0] = where(is_stopped, stretch.since[0], 1.0)
    if not h:
        _finish_start(w, x)
    elif w.is_watched and (count or anywhere(is_stopped)):
        for i in range(w.states):
            stretch.finish[i] = w.y[i]
        run_all(w.find_ranges, x, h)


def install(
    assembly: Assembly,
    find_ranges: list[Stage],
    take_in_stretch: list[Stage],
    take_in_jump: list[Stage],
    arrivals: Arrivals,
) -> None:
    model, pack, terms = assembly.model, assembly.compiled.rows, assembly.stepper.end
    if not assembly.has_stretches:
        return
    events, count = model.events, len(model.events)
    tests = [[event.when] if event.when else [] for event in events]
    by_event = {
        **event_patterns(model),
        "lands_exactly": [lands_exactly(event) for event in events],
        "reads_state": [any(part.op == "state" for part in walk(test)) for test in tests],
        "is_joint": [any(map(is_joint, test)) for test in tests],
        "is_delay_driven": [model.is_delay_driven(test) for test in tests],
    }
    phi_step = bare_phi_step(assembly, assembly.coefficients(assembly.stepper.start))
    assembly.wait_row, assembly.firings_row = assembly.claim(count), assembly.claim_for_draws(1)
    workspace = assembly.workspace(
        Events,
        assembly.stepper,
        events=count,
        is_continuous=assembly.method.watch == "continuous",
        is_curved=terms.J.uses_state or terms.g.uses_time or terms.g.is_singular,
        has_rates=any(event.rate for event in events),
        has_tests=any(tests),
        has_stops=any(event.stops for event in events),
        fires_at_start=not model.is_under_way,
        has_bridges=has_bridges(assembly),
        has_arrivals=bool(arrivals.onward),
        phi_step=phi_step,
        find_delta=assembly.program([Stage(apply_phi, phi_step)]),
        find_ranges=assembly.program(find_ranges),
        is_watched=bool(model.running),
        take_in_stretch=assembly.program(
            [*(find_ranges if model.running else []), *take_in_stretch, *arrivals.of_stretch]
        ),
        take_in_jump=assembly.program(take_in_jump + arrivals.of_jump),
        hold_before=assembly.program(arrivals.before),
        hold_after=assembly.program(arrivals.after),
        go_on_from_arrival=assembly.program(arrivals.onward),
        mark_row=pack["mark"].start,
        count_row=pack["count"].start,
        wait_row=assembly.wait_row,
        holding_row=assembly.claim(count),
        log_z_at_stop_row=assembly.claim(1),
        resting_row=assembly.counter("resting"),
        negative_row=assembly.counter("negative rate"),
        firings_row=assembly.firings_row,
        stop=assembly.stop,
        crowded_row=assembly.counter("crowded"),
        **{name: np.array(values, np.int64) for name, values in by_event.items()},
    )
    assembly.begin.append(Stage(interrupt, workspace))
    assembly.interrupt.append(Stage(interrupt, workspace))
