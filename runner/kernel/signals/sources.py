"""The two normals of each line of a load: its own, or a mixture of those of a coherent group."""

from typing import Annotated

import numpy as np

from ....models.signals.groups import group_of
from ...compiler.language import compiled, inlined, offset, spread
from ...compiler.records import Integers, Length, Reals, Rows, Varying, rows
from ..assembly import Assembly, Stage
from ..layout import Stepper
from ..noise.draws import line_normals


class Sources(Stepper):
    """The independent normals of some loads that have the same lines."""

    count: Varying
    loads: Integers  # their numbers
    first_line: Varying
    lines: Varying  # those on the grid, which the transform sums
    all_lines: Varying  # with the slow ones that follow
    first_slow_name: Varying
    first_listed: Integers  # by load: the count of lines of the model's loads before it
    start_rows: Integers  # by load and line: the first of two rows that hold its normals, or −1


class Mixer(Sources):
    """See models/signals/mixing.py."""

    factors: Reals
    knots: Integers
    shares: Reals
    mixed: Rows  # by load, two for each line. All packs use it in turn
    drawn: Annotated[Rows, Length(lambda w: 2 * w.count)]


@inlined
def draw_line(w: Sources, x: Rows, k: int, line: int, out: Rows) -> None:
    row = w.start_rows[k * w.all_lines + line]
    if row >= 0:
        out[0], out[1] = x[row], x[row + 1]
    else:
        name = w.first_line + line if line < w.lines else w.first_slow_name + line - w.lines
        line_normals(w, w.loads[k], name, w.first_listed[k] + line, out)


@compiled
def _mix(w: Mixer, here: Reals, ahead: Reals, share: float, out: Rows) -> None:
    first, second = spread(0.0), spread(0.0)
    for k in range(w.count):
        weight = here[k] + share * (ahead[k] - here[k])
        first, second = first + weight * w.drawn[2 * k], second + weight * w.drawn[2 * k + 1]
    out[0], out[1] = first, second


def mix_lines(w: Mixer, x: Rows, h: float) -> None:
    for line in range(w.all_lines):
        for k in range(w.count):
            draw_line(w, x, k, line, offset(w.drawn, 2 * k))
        share, size = w.shares[line], w.count * w.count
        here = offset(w.factors, w.knots[line] * size)
        ahead = offset(here, size if share > 0.0 else 0)
        for k in range(w.count):
            out = offset(w.mixed, 2 * (k * w.all_lines + line))
            _mix(w, offset(here, k * w.count), offset(ahead, k * w.count), share, out)


def sources_of(assembly: Assembly, loads: list[int]) -> Sources:
    lines = assembly.lines[loads[0]]
    start_rows = np.full((len(loads), len(lines.variances)), -1, np.int64)
    for (load, line), row in assembly.leading_lines.items():
        if load in loads:
            start_rows[loads.index(load), line] = row
    counts = [len(each.variances) for each in assembly.lines]
    return assembly.workspace(
        Sources,
        count=len(loads),
        loads=np.array(loads, np.int64),
        first_line=lines.first,
        lines=lines.on_grid,
        all_lines=len(lines.variances),
        first_slow_name=lines.samples // 2,
        first_listed=np.cumsum([0, *counts], dtype=np.int64)[loads],
        start_rows=start_rows,
    )


def install_mixing(assembly: Assembly) -> dict[int, Rows]:
    """Returns the mixed normals of each coherent load, by its number."""
    model, found = assembly.model, dict[int, Rows]()
    for coherence in model.coherences:
        mixing = group_of(model, coherence, assembly.grid.t_end).mixing
        loads = [list(model.spectra).index(name) for name in coherence.names]
        mixed = rows(len(loads), 2 * len(mixing.knots))
        mixer = assembly.workspace(
            Mixer,
            sources_of(assembly, loads),
            factors=mixing.factors,
            knots=mixing.knots,
            shares=np.ascontiguousarray(mixing.shares),
            mixed=mixed,
        )
        assembly.begin.append(Stage(mix_lines, mixer))
        found |= dict(zip(loads, mixed, strict=True))
    return found
