"""The space–time Lévy area H of each noise: the mean of W over a step, less that of its chord.

It is normal with variance h/12, and independent of ΔW (Foster, Lyons and Oberhauser, 2020).
"""

import math

from ...compiler.language import offset, spread
from ...compiler.records import Rows
from ..assembly import Assembly, Stage
from ..layout import PART, STEP
from ..noise.brownian import Drawing
from ..noise.draws import AREA_BRIDGE, AREAS, normals_in_step, step_normal


def draw_areas(w: Drawing, x: Rows, h: float) -> None:
    """At a step's first part, set H for the whole step."""
    if w.at[PART] > 0:
        return
    for j in range(w.noises):
        w.H[j] = math.sqrt(w.whole[0] / 12) * step_normal(w, AREAS + j, offset(x, w.row + j))


def split_areas(w: Drawing, x: Rows, h: float) -> None:
    """Draw each part's ΔW and H, given those of what is left of the step."""
    part, end = w.at[PART], min(w.at[PART] + w.stride, w.parts)
    for j in range(w.noises):
        kept, kept_H = offset(x, w.row + j), offset(x, w.row + w.noises + j)
        left, left_H = (kept[0], kept_H[0]) if part else (w.dW[j], w.H[j])
        taken = area = spread(0.0)
        for p in range(part, end):
            rise, H = left, left_H
            if p < w.parts - 1:
                d, length = 1 / (w.parts - p), w.whole[0] / w.parts
                # The parabola's share, and what is independent of it, by Cholesky's factors.
                own = math.sqrt(length * (1 - d) * (1 - 3 * d * (1 - d)))
                shared = -0.5 * length * d * d * (1 - d) / own
                rest = math.sqrt(length * (1 - d * d * d) / 12 - shared * shared)
                a, b = normals_in_step(w, w.at[STEP], p, AREA_BRIDGE + j)
                rise = d * left + 6 * d * (1 - d) * left_H + own * a
                H = d * d * left_H + shared * a + rest * b
                later = (left_H + 0.5 * left - d * (0.5 * rise + H)) * (1 / (1 - d))
                left, left_H = left - rise, later - 0.5 * (left + rise)
            area += taken + 0.5 * rise + H
            taken += rise
        kept[0], kept_H[0] = left, left_H
        w.dW[j], w.H[j] = taken, area * (1 / (end - part)) - 0.5 * taken


def install(assembly: Assembly) -> None:
    n = assembly.stepper.noises
    assembly.draw.append(Stage(draw_areas, assembly.workspace(Drawing, row=assembly.claim(n))))
    if assembly.stepper.parts > 1:
        workspace = assembly.workspace(Drawing, row=assembly.claim(2 * n))
        assembly.draw.append(Stage(split_areas, workspace))
