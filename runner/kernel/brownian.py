"""A path's start and its Brownian increments, keyed by seed, path, step and noise."""

import math
from dataclasses import dataclass

import numpy as np

from ..compiler.language import compiled, offset
from ..compiler.records import Lanes, Reals, Rows
from .assembly import Assembly, Stage
from .layout import PART, PATH, STEP, Stepper
from .philox import BRIDGE, START, STEPS, normal_pair, random_words, uniform


@dataclass(eq=False)
class Brownian(Stepper):
    """Each step is split into `parts`, which are taken `stride` at a time."""

    seed: int
    parts: int
    stride: int
    row: int  # of a pack's spare normals; its bridge follows
    laws: Reals  # location, scale and 1 if uniform, for each state


@compiled
def _draw(seed: int, path: int, step: int, part: int, stream: int, spare: Rows) -> Lanes:
    """One normal now. Its twin waits in spare[0] for the next step or part."""
    now, spare[0] = normal_pair(seed, path, step, part, stream)
    return now


def increments(w: Brownian, x: Rows, h: float) -> None:
    """Set dW for the parts that are due, and keep W up to date."""
    n, path, step, part, whole = w.noises, w.at[PATH], w.at[STEP], w.at[PART], w.whole[0]
    for j in range(n):
        spare = offset(x, w.row + j)
        left, bridge_spare = offset(spare, n), offset(spare, 2 * n)
        if part == 0:
            z = spare[0] if step & 1 else _draw(w.seed, path, step >> 1, 0, STEPS + j, spare)
            w.dW[j] = math.sqrt(whole) * z
            x[w.wiener_row + j] += w.dW[j]
            if w.parts == 1:
                continue
            left[0] = w.dW[j]
        before = left[0]
        for p in range(part, min(part + w.stride, w.parts)):
            # A Brownian bridge: this part, given what is left of the step's increment.
            if p & 1:
                z = bridge_spare[0]
            else:
                z = _draw(w.seed, path, step, p >> 1, BRIDGE + j, bridge_spare)
            rest = 1 - 1 / (w.parts - p)
            left[0] = rest * left[0] - math.sqrt(rest * whole / w.parts) * z
        w.dW[j] = before - left[0]


def draw_start(w: Brownian, x: Rows, h: float) -> None:
    for i in range(w.states):
        location, scale, is_uniform = w.laws[3 * i], w.laws[3 * i + 1], w.laws[3 * i + 2]
        if is_uniform:
            x[i] = location + scale * uniform(random_words(w.seed, w.at[PATH], 0, 0, START + i)[0])
        else:
            x[i] = location + scale * _draw(w.seed, w.at[PATH], 0, 0, START + i, offset(x, i))


def install(assembly: Assembly) -> None:
    method = assembly.method
    workspace = assembly.workspace(
        Brownian,
        seed=assembly.seed,
        parts=method.parts,
        stride=method.stride,
        row=assembly.claim((3 if method.parts > 1 else 1) * assembly.stepper.noises),
        laws=np.array([(s.location, s.scale, s.law == "uniform") for s in assembly.model.start]),
    )
    assembly.begin.append(Stage(draw_start, workspace))
    assembly.draw.append(Stage(increments, workspace))
