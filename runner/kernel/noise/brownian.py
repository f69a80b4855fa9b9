"""A path's start and its Brownian increments, keyed by seed, path, step and noise."""

import math
from dataclasses import dataclass

from ...compiler.language import inlined, offset
from ...compiler.records import LANES, Lanes, Rows
from ..assembly import Assembly, Stage
from ..layout import PART, PATH, STEP, Stepper
from .philox import BRIDGE, START, STEPS, draw_normal, draw_normals, random_words, uniform
from .starts import Starts, new_starts

_AHEAD = 16  # steps


@dataclass(eq=False)
class Drawing(Stepper):
    row: int  # the first of a pack's rows that the stage keeps for itself


@inlined
def step_normal(w: Stepper, stream: int, spare: Rows) -> Lanes:
    """A normal for each step. They are made in pairs."""
    step = w.at[STEP]
    z: Lanes = spare[0] if step & 1 else draw_normal(w, step >> 1, 0, stream, spare)
    return z


def increments(w: Drawing, x: Rows, h: float) -> None:
    """At a step's first part, set dW for the whole step."""
    for j in range(w.noises if w.at[PART] == 0 else 0):
        dW = w.dW[j] = math.sqrt(w.whole[0]) * step_normal(w, STEPS + j, offset(x, w.row + j))
        x[w.wiener_row + j] += dW


def increments_ahead(w: Drawing, x: Rows, h: float) -> None:
    """The same for a narrow pack, which is too little work to keep the processor busy."""
    step, due = w.at[STEP], w.at[STEP] & (_AHEAD - 1)
    for j in range(w.noises if w.at[PART] == 0 else 0):
        normals = offset(x, w.row + j * _AHEAD)
        if due == 0:
            draw_normals(w, step >> 1, _AHEAD // 2, STEPS + j, normals)
        dW = w.dW[j] = math.sqrt(w.whole[0]) * normals[due]
        x[w.wiener_row + j] += dW


def split(w: Drawing, x: Rows, h: float) -> None:
    """Set dW for the parts that are due, by a Brownian bridge over what is left of the step."""
    step, part = w.at[STEP], w.at[PART]
    for j in range(w.noises):
        spare = offset(x, w.row + 2 * j)
        left = before = spare[1] if part else w.dW[j]
        for p in range(part, min(part + w.stride, w.parts)):
            z = spare[0] if p & 1 else draw_normal(w, step, p >> 1, BRIDGE + j, spare)
            rest = 1 - 1 / (w.parts - p)
            left = rest * left - math.sqrt(rest * w.whole[0] / w.parts) * z
        spare[1], w.dW[j] = left, before - left


def draw_start(w: Starts, x: Rows, h: float) -> None:
    for i in range(w.count):
        location, scale, is_uniform = w.laws[3 * i], w.laws[3 * i + 1], w.laws[3 * i + 2]
        value = offset(x, w.targets[i])
        if is_uniform:
            z = uniform(random_words(w.seed, w.at[PATH], 0, 0, START + i)[0])
        else:
            z = draw_normal(w, 0, 0, START + i, value)
        value[0] = location + scale * z


def install(assembly: Assembly) -> None:
    assembly.begin.append(Stage(draw_start, new_starts(assembly)))
    is_narrow = assembly.compiled.width < LANES // 2
    routine, each = (increments_ahead, _AHEAD) if is_narrow else (increments, 1)
    row = assembly.claim_for_draws(each * assembly.stepper.noises)
    assembly.draw.append(Stage(routine, assembly.workspace(Drawing, row=row)))


def install_split(assembly: Assembly) -> None:
    if assembly.stepper.parts > 1:
        row = assembly.claim(2 * assembly.stepper.noises)
        assembly.draw.append(Stage(split, assembly.workspace(Drawing, row=row)))
