"""A path's start and its Brownian increments, keyed by seed, path, step and noise."""

import math

from ...compiler.language import offset
from ...compiler.records import LANES, Rows
from ..assembly import Assembly, Stage
from ..layout import PART, STEP, Stepper
from .draws import BRIDGE, STEPS, paired_normal, start_number, step_normal, step_normals_ahead
from .starts import Starts, new_starts

_AHEAD = 16  # steps


class Drawing(Stepper):
    row: int  # the first of a pack's rows that the stage keeps for itself


def increments(w: Drawing, x: Rows, h: float) -> None:
    """At a step's first part, set dW for the whole step."""
    if w.at[PART] > 0:
        return
    for j in range(w.noises):
        dW = w.dW[j] = math.sqrt(w.whole[0]) * step_normal(w, STEPS + j, offset(x, w.row + j))
        x[w.wiener_row + j] += dW


def increments_ahead(w: Drawing, x: Rows, h: float) -> None:
    """The same for a narrow pack, which is too little work to keep the processor busy."""
    if w.at[PART] > 0:
        return
    due = w.at[STEP] & (_AHEAD - 1)
    for j in range(w.noises):
        normals = offset(x, w.row + j * _AHEAD)
        if due == 0:
            step_normals_ahead(w, _AHEAD, STEPS + j, normals)
        dW = w.dW[j] = math.sqrt(w.whole[0]) * normals[due]
        x[w.wiener_row + j] += dW


def split(w: Drawing, x: Rows, h: float) -> None:
    """Set dW for the parts that are due, by a Brownian bridge over what is left of the step."""
    step, part = w.at[STEP], w.at[PART]
    for j in range(w.noises):
        spare, kept_left = offset(x, w.row + j), offset(x, w.row + w.noises + j)
        left = before = kept_left[0] if part else w.dW[j]
        for p in range(part, min(part + w.stride, w.parts)):
            z = spare[0] if p & 1 else paired_normal(w, step, p >> 1, BRIDGE + j, spare)
            rest = 1 - 1 / (w.parts - p)
            left = rest * left - math.sqrt(rest * w.whole[0] / w.parts) * z
        kept_left[0], w.dW[j] = left, before - left


def draw_start(w: Starts, x: Rows, h: float) -> None:
    for i in range(w.count):
        value = offset(x, w.targets[i])
        number = start_number(w, i, w.is_uniform[i], w.is_swapped[i], value)
        value[0] = w.locations[i] + w.scales[i] * number


def install(assembly: Assembly) -> None:
    assembly.begin.append(Stage(draw_start, new_starts(assembly)))
    is_narrow = assembly.lanes < LANES // 2
    routine, each = (increments_ahead, _AHEAD) if is_narrow else (increments, 1)
    row = assembly.claim_for_draws(each * assembly.stepper.noises)
    assembly.draw.append(Stage(routine, assembly.workspace(Drawing, row=row)))


def install_split(assembly: Assembly) -> None:
    if assembly.stepper.parts > 1:
        row = assembly.claim(2 * assembly.stepper.noises)
        assembly.draw.append(Stage(split, assembly.workspace(Drawing, row=row)))
