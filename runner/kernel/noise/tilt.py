"""A model's tilt: drive the paths with ΔW + uh, and add that shift's weight to log Z."""

from ...compiler.records import Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate


def tilt(w: Stepper, x: Rows, h: float) -> None:
    evaluate(w.start.tilt, x)
    for j in range(w.noises):
        shift = w.start.tilt.values[j]
        x[w.log_z_row] -= shift * (w.dW[j] + 0.5 * h * shift)
        w.dW[j] += h * shift


def install(assembly: Assembly) -> None:
    if assembly.model.tilt:
        assembly.draw.append(Stage(tilt, assembly.stepper))
