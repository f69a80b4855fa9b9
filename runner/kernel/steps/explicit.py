"""The explicit Milstein step, and a model's closed form in the shape of a step.

`ml` (Milstein, 1974) has weak order 1, and strong order 1 where the noise commutes. It is the
cheapest step, with one evaluation of each coefficient. Pick it unless the model is stiff or lightly
damped, where it blows up if the step is not small.
"""

from ...compiler.language import call, offset
from ...compiler.records import Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper
from .milstein import evaluate_step_terms, noise_term


def explicit(w: Stepper, x: Rows, h: float) -> None:
    evaluate_step_terms(w, x, h)
    for i in range(w.states):
        w.S[i] = noise_term(w.start, i, w.dW, h, 1.0)
        w.y[i] = x[i] + h * w.start.g.values[i] + w.S[i]


def install(assembly: Assembly) -> None:
    assembly.step.append(Stage(explicit, assembly.stepper))


class ClosedForm(Stepper):
    row: int  # of the sums of dW, which a tilt makes other than W


def closed_form(w: ClosedForm, x: Rows, h: float) -> None:
    W = offset(x, w.row)
    for j in range(w.noises):
        W[j] += w.dW[j]
    call(w.end.exact.code, w.end.clock, W, w.y)


def install_closed_form(assembly: Assembly) -> None:
    row = assembly.claim(assembly.stepper.noises)
    assembly.step.append(Stage(closed_form, assembly.workspace(ClosedForm, row=row)))
