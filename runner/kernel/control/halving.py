"""Steps that halve themselves, on the same Brownian path, wherever a stage asks for that.

A pack keeps one clock. It tries a step, keeps the result for the paths that were content, and tries
the two halves for the rest, and so on downwards. So a path does not depend on its neighbours, but a
pack pays for every sub-step that any of its paths needs.

A step is halved:

- where an error is over the limit, or the trapezoid of an event's rate is that far from its
  rectangle; at most 30 times.
- where noise may reach a wall or an event with a variance over 0.6 √limit × range², or two `first`
  times of one observable may tie; at most 30 times.
- where an event or a wall may come into play; at most twice.
- where a joint test may be met, or a state first moves from rest; at most 2 + log₂(1/limit) times,
  which gives a joint test order 1.

What may happen is found by a dry run. The draws that decide a crossing have no say in halving,
since a second draw would bias it. A tilt, and θ of `weights`, are fixed over the whole step of the
grid, since a weight is fair only if its shift does not depend on ΔW. A path that is still over the
limit at the greatest depth is counted for the report, unless it is a blow-up that an event ends.
"""

import math
from typing import Annotated

import numpy as np

from ...compiler.language import anywhere, compiled, inlined, lane_numbers, poll, where
from ...compiler.records import ByState, Integers, Length, Mask, Pattern, Row, Rows
from ..assembly import Assembly, Stage
from ..clocks import Schedule, set_clocks
from ..layout import (
    DEEPEST,
    DEPTH,
    MOVE,
    NODE,
    PATH,
    Program,
    Stepper,
    ask_for_halves,
    run_all,
    try_step,
)
from ..noise.draws import BRIDGE, normals_in_step

MOST_HALVINGS = 2**13  # that one path may ask for within a step of the grid

ByChanging = Annotated[Rows, Length(lambda w: w.changing)]
ByDepthAndNoise = Annotated[Rows, Length(lambda w: (DEEPEST + 1) * w.noises)]


class Halving(Stepper):
    schedule: Schedule
    stop: Integers
    preparing: Program
    stepping: Program  # sets y
    following: Program  # all that comes after
    least_depth: int  # above 0 for a reference
    has_areas: bool
    needs_dry_run: (
        bool  # since chance has a say in what follows a step, and must have none in halving
    )
    changing: int
    changing_rows: Pattern
    tried_row: int  # counts the pack's tries
    before: ByChanging  # the changing rows, as they were before the try
    stepped: ByChanging  # and after its `stepping`
    stepped_y: ByState
    later_dW: ByDepthAndNoise  # of the second half that waits at each depth
    later_H: ByDepthAndNoise
    reached: Row  # the share of the grid's step that each path has behind it
    halvings: Row


@compiled
def _save(w: Halving, x: Rows, saved: Rows) -> None:
    for k in range(w.changing):
        saved[k] = x[w.changing_rows[k]]


@compiled
def _restore(w: Halving, x: Rows, saved: Rows, chosen: Mask) -> None:
    for k in range(w.changing):
        row = w.changing_rows[k]
        x[row] = where(chosen, saved[k], x[row])


@inlined
def _drop_those_that_ask(w: Halving) -> bool:
    """Returns whether any path still takes the step."""
    control = w.control
    asks = (control.may_halve[0] != 0.0) & (control.asked_depth[0] > w.at[DEPTH])
    control.is_taken[0] = where(asks, 0.0, control.is_taken[0])
    return anywhere(control.is_taken[0] != 0.0)


@compiled
def _follow(w: Halving, x: Rows, h: float) -> None:
    """A dry run first follows the step as though every crossing that chance allows were made."""
    control, is_dry = w.control, bool(w.needs_dry_run)
    if is_dry:
        _save(w, x, w.stepped)
        for i in range(w.states):
            w.stepped_y[i] = w.y[i]
    while _drop_those_that_ask(w):  # a loop, so that specialised code holds the stages once
        control.is_dry_run[0] = is_dry
        run_all(w.following, x, h)
        control.is_dry_run[0] = 0
        if not is_dry:
            break
        _restore(w, x, w.stepped, control.is_taken[0] != 0.0)
        for i in range(w.states):
            w.y[i] = w.stepped_y[i]
        is_dry = False
    if not w.needs_dry_run:
        _drop_those_that_ask(w)


@compiled
def _try_step(w: Halving, x: Rows, h: float, share: float, next_share: float) -> bool:
    """Take the sub-step between these shares, on the paths that are due. False if any refused."""
    control, is_due = w.control, w.reached[0] == share
    is_real = lane_numbers() < w.packs.first_path + w.packs.paths - w.at[PATH]
    may_halve = is_real & (x[w.loss_row] == 0.0) & (w.halvings[0] < MOST_HALVINGS)
    control.may_halve[0] = where(may_halve, int(w.at[DEPTH] < DEEPEST), 0.0)
    control.is_taken[0], control.asked_depth[0] = where(is_due, 1.0, 0.0), 0.0
    simpler = x[w.simpler_row]
    _save(w, x, w.before)
    run_all(w.stepping, x, h)
    ask_for_halves(control, (x[w.simpler_row] > simpler) & (x[w.stopped_row] == 0.0), DEEPEST)
    _follow(w, x, h)
    is_taken = control.is_taken[0] != 0.0
    if anywhere(~is_taken):
        _restore(w, x, w.before, ~is_taken)
    x[w.tried_row] += 1.0
    w.reached[0] = where(is_taken, next_share, w.reached[0])
    w.halvings[0] += where(is_due & ~is_taken, 1.0, 0.0)
    return not anywhere(is_due & ~is_taken)


@compiled
def _split_noise(w: Halving, h: float) -> None:
    """Leave the first half's dW and H in hand, and put the second's aside.

    With areas, this is the midpoint rule of Foster, Lyons and Oberhauser (2020).
    """
    later = w.noises * (w.at[DEPTH] + 1)
    for j in range(w.noises):
        a, b = normals_in_step(w, w.at[MOVE], w.at[NODE], BRIDGE + j)
        bulge = math.sqrt(h / 4) * a
        if w.has_areas:
            own, skew = 0.5 * bulge, math.sqrt(h / 48) * b
            bulge, H = 1.5 * w.H[j] + own, 0.25 * w.H[j] - 0.5 * own
            w.H[j], w.later_H[later + j] = H + skew, H - skew
        half = 0.5 * w.dW[j]
        w.dW[j], w.later_dW[later + j] = half + bulge, half - bulge


@compiled
def _go_to(w: Halving, x: Rows, t: float, later: float, h: float) -> None:
    set_clocks(w, w.schedule, t, later)
    run_all(w.preparing, x, h)


def take_step(w: Halving, x: Rows, h: float) -> None:
    """Go through the tree of halves in time order."""
    t, t_next, at = w.start.clock[0], w.end.clock[0], w.at
    share, width = 0.0, 1.0
    w.reached[0] = w.halvings[0] = 0.0
    while share < 1.0 and not poll(w.stop):
        is_tried, next_share = at[DEPTH] >= w.least_depth, share + width
        if is_tried and at[DEPTH]:
            _go_to(
                w, x, t + share * h, t_next if next_share == 1 else t + next_share * h, width * h
            )
        if is_tried and _try_step(w, x, width * h, share, next_share):
            share = next_share
            while at[NODE] and not at[NODE] & 1:  # a second half completes its parent
                at[NODE], at[DEPTH], width = (at[NODE] - 1) >> 1, at[DEPTH] - 1, 2 * width
            at[NODE] += 1
            waiting = w.noises * at[DEPTH]
            for j in range(w.noises):
                w.dW[j], w.H[j] = w.later_dW[waiting + j], w.later_H[waiting + j]
        else:
            _split_noise(w, width * h)
            at[NODE], at[DEPTH], width = 2 * at[NODE] + 1, at[DEPTH] + 1, width / 2
    at[NODE] = at[DEPTH] = 0
    if w.start.clock[0] != t or w.end.clock[0] != t_next:  # the next pack needs them as they were
        _go_to(w, x, t, t_next, h)


def install(assembly: Assembly, has_areas: bool, has_joint_tests: bool) -> None:
    """Takes the place of every stage from `enter` on, and so comes last."""
    method, model = assembly.method, assembly.model
    if not method.adapt:
        return
    assembly.tried_row = assembly.claim_for_draws(1)
    changing = assembly.changing_rows
    workspace = assembly.workspace(
        Halving,
        schedule=assembly.schedule,
        stop=assembly.stop,
        preparing=assembly.program(list(assembly.prepare)),
        stepping=assembly.program(
            [*assembly.enter, Stage(try_step, assembly.program(assembly.step))]
        ),
        following=assembly.program([*assembly.interrupt, *assembly.settle]),
        least_depth=method.halvings,
        has_areas=has_areas,
        needs_dry_run=bool(model.diffusion and (model.events or model.walls or has_joint_tests)),
        changing=len(changing),
        changing_rows=np.array(changing, np.int64),
        tried_row=assembly.tried_row,
    )
    assembly.enter, assembly.interrupt, assembly.settle = [], [], []
    assembly.step = [Stage(take_step, workspace)]
