"""The one time loop. It runs a program's stages at every step, and tallies at each saved time."""

import numpy as np

from ...models.model import Model
from ..compiler.language import call, compiled, from_lane, inlined, offset, poll
from ..compiler.records import LANES, Integers, Rows, rows
from .assembly import Assembly, program, specialised
from .clocks import Schedule, set_clocks
from .layout import MOVE, PACK, PART, PATH, STEP, Program, Stepper, run_stages


class Loop(Stepper):
    """A frame is the block at a saved time: by pack, `columns` values, log Z, and perhaps W."""

    lanes: int  # of a pack, that are stepped
    width: int  # of those, that are stepped at once
    schedule: Schedule
    saved: Integers  # the steps done at each slot
    begin: Program
    step: Program
    tallies: Program  # each is a routine(workspace, frame, the rows of a pack in it, slot)
    columns: int
    is_own_frame: bool  # a pack's first rows are its columns and log Z
    frames: Rows
    frame_rows: int
    frame_stride: int  # 0 where frames are not kept
    ingredients: Rows  # a frame of its own: by pack, their values and log Z
    stop: Integers
    progress: Integers  # path-steps done
    steps_per_move: int  # over 1 where a move is halved throughout


def _is_own_frame(model: Model) -> bool:
    """Whether each observable is a watch as it is kept. A `first` that is not met is not."""
    kept = [None if part.op == "first" else part.key for part in model.running]
    is_as_kept = not (model.bounds or model.tangent)
    return is_as_kept and kept == [value.key for value in model.observables.values()]


def new_loop(assembly: Assembly, saved: Integers, is_specialised: bool = False) -> Loop:
    """Of all the stages that are installed. It has no tallies yet, and no room for frames."""
    return assembly.workspace(
        Loop,
        lanes=assembly.lanes,
        width=assembly.compiled.width,
        schedule=assembly.schedule,
        saved=saved,
        begin=assembly.program(assembly.begin),
        step=specialised(assembly) if is_specialised else assembly.program(assembly.stages),
        tallies=program([]),
        columns=len(assembly.model.columns),
        is_own_frame=_is_own_frame(assembly.model),
        frames=rows(0),
        frame_rows=0,
        frame_stride=0,
        ingredients=rows(assembly.packs_in_block * (len(assembly.model.ingredients) + 1)),
        stop=assembly.stop,
        progress=np.zeros(1, np.int64),
        steps_per_move=assembly.method.substeps if assembly.method.adapt else 1,
    )


@inlined
def take_up(w: Loop, p: int, lane: int) -> Rows:
    """The slice of pack p from that lane on."""
    w.at[PACK] = w.packs.first_address + 8 * (LANES * p * w.packs.rows + lane)
    w.at[PATH] = w.packs.first_path + p * LANES + lane
    return from_lane(offset(w.packs.values, p * w.packs.rows), lane)


@compiled
def _run(w: Loop, stages: Program, h: float) -> None:
    """A slice goes through all the stages up to the next whole one, while it is in the cache."""
    packs, first = w.packs, 0
    if packs.count == 1 and w.lanes == w.width:
        run_stages(stages, 0, stages.count, take_up(w, 0, 0), h)
        return
    while first < stages.count:
        end, is_whole = first + 1, stages.is_whole[first]
        while end < stages.count and stages.is_whole[end] == is_whole:
            end += 1
        for p in range(1 if is_whole else packs.count):
            for lane in range(0, 1 if is_whole else w.lanes, w.width):
                run_stages(stages, first, end, take_up(w, p, lane), h)
        first = end


@inlined
def _report_ingredients(w: Loop) -> None:
    term, packs = w.end.ingredients, w.packs
    for p in range(packs.count):
        out = offset(w.ingredients, p * (term.count + 1))
        for lane in range(0, w.lanes, w.width):
            call(term.code, w.end.clock, take_up(w, p, lane), from_lane(out, lane))
        out[term.count] = packs.values[p * packs.rows + w.log_z_row]


@inlined
def _tally(w: Loop, frame: Rows, slot: int) -> None:
    height, packs = w.frame_rows, w.packs
    if w.end.ingredients.count:
        _report_ingredients(w)
    if w.frame_stride or not w.is_own_frame:
        for p in range(packs.count):
            x, out = offset(packs.values, p * packs.rows), offset(frame, p * height)
            for lane in range(0, w.lanes, w.width):
                call(w.end.reported.code, w.end.clock, take_up(w, p, lane), from_lane(out, lane))
            out[w.columns] = x[w.log_z_row]
            for j in range(height - w.columns - 1):
                out[w.columns + 1 + j] = x[w.wiener_row + j]
    else:
        frame, height = packs.values, packs.rows
    for k in range(w.tallies.count):
        call(w.tallies.routines[k], w.tallies.workspaces[k], frame, height, slot)


def advance(w: Loop, first_slot: int, end_slot: int) -> None:
    """Go on through the saved times first_slot ≤ slot < end_slot, unless told to stop."""
    grid, parts, stride = w.schedule, w.parts, w.stride
    for slot in range(first_slot, end_slot):
        if slot == 0:
            set_clocks(w, grid, 0.0, 0.0)
            w.at[STEP] = w.at[MOVE] = 0
            _run(w, w.begin, 0.0)
        for step in range(w.saved[max(slot - 1, 0)], w.saved[slot]):
            t, is_last = step * grid.dt, step == grid.steps - 1
            end = grid.t_end if is_last else (step + 1) * grid.dt
            whole = w.whole[0] = end - t if is_last else grid.dt
            part = 0
            while part < parts:
                if poll(w.stop):
                    return
                begins, h, closes = t, whole, part + stride >= parts
                if parts > 1:
                    begins, h = t + whole * part / parts, whole * min(stride, parts - part) / parts
                set_clocks(w, grid, begins, end if closes else begins + h)
                w.at[STEP], w.at[PART] = step, part
                _run(w, w.step, h)
                w.at[MOVE] += 1
                part += stride
                w.progress[0] += w.packs.paths * w.steps_per_move
        _tally(w, offset(w.frames, (slot - first_slot) * w.frame_stride), slot)
