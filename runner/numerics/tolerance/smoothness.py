"""What a model's equations say beforehand about convergence, and the steps that can show it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....models.language.expressions import SMOOTH, Expression, evaluate_many, is_event, walk
from ....models.model import Model
from ....models.spans import JUMPING
from ...kernel.grid import TimeGrid
from ...kernel.method import Method

_KINKED = ("abs", "min", "max", "where", "input", *JUMPING)
_SAMPLES = 1 << 15
_ROUGHLY = 0.1  # of a smooth forcing's variation, that the steps may miss


def _coefficients(model: Model) -> list[Expression]:
    return [*model.drift, *model.diffusion.values()]


def has_jump(value: Expression) -> bool:
    return any(part.op in (*JUMPING, "ever", "count") for part in walk([value]))


def has_kink(value: Expression) -> bool:
    return any(part.op in (*_KINKED, "ever", "peak", "count") for part in walk([value]))


def is_rough(model: Model) -> bool:
    """Whether a coefficient jumps with the state, or paths may meet the zero of a root."""
    parts = [part for part in walk(_coefficients(model)) if "state" in part.uses]
    return len(model.bounds) > len(model.walls) or any(part.op in JUMPING for part in parts)


def order_range(model: Model, method: Method) -> tuple[float, float]:
    """The order to assume where the changes are lost in noise, and the highest to believe."""
    coefficients = _coefficients(model)
    has_root = any(
        part.op == "sqrt" or (part.op == "^" and part.args[1].value % 1 != 0)
        for part in walk(coefficients)
    )
    pairs = zip(model.running, model.between_steps[1], strict=False)
    is_seen_at_steps = any(p.op != "integral" and not s.uses & {"low", "high"} for p, s in pairs)
    coefficients += [part.args[0] for part in model.running if part.op == "integral"]
    if model.walls or model.events or any(part.op == "first" for part in model.running):
        return 0.5 if has_root or is_rough(model) or is_seen_at_steps else 1, 1
    if is_rough(model) or is_seen_at_steps:
        return 0.5, 1
    noisy = {state for state, _ in model.diffusion}
    is_bridged = any(p.op == "state" and p.index in noisy for p in walk(model.between_steps[0]))
    is_smooth = method.correction and not (is_bridged or any(map(has_kink, coefficients)))
    return 0.5 if has_root else 1, 2 if is_smooth else 1


def _forcings(roots: Sequence[Expression]) -> Iterator[Expression]:
    """The largest parts that depend on time alone."""
    for parent in walk(roots):
        if not _is_forcing(parent):
            yield from filter(_is_forcing, parent.args)
    yield from filter(_is_forcing, roots)
    # Where a function mixes time with a state, as a pulse of varying width does: at the start.
    functions = (part for part in walk(roots) if part.op in SMOOTH)
    yield from (part for part in functions if {"time", "state"} <= part.uses)


def _is_forcing(value: Expression) -> bool:
    return bool(value.uses & {"time", "input"}) and value.uses <= {"time", "input", "drawn"}


def missed_events(model: Model, grid: TimeGrid) -> list[str]:
    """Those whose test is of time alone, and turns true more often than the steps see."""
    timed = {e.name: e.when for e in model.events if e.when and e.when.uses == {"time"}}
    if not timed or grid.steps > 64 * _SAMPLES:
        return []
    steps = TimeGrid(grid.dt, grid.t_end).times
    fine = np.union1d(steps, np.linspace(0, grid.t_end, 8 * _SAMPLES + 2))

    def turns(test: Expression, times: np.ndarray) -> int:
        return int((np.diff(evaluate_many(test, {"time": [times]}) != 0)).sum())

    return [name for name, test in timed.items() if turns(test, fine) > turns(test, steps)]


class Forcing:
    """Steps that pass over a pulse, or fall in step with a wave, all agree on a wrong answer."""

    def __init__(
        self, model: Model, t_end: float, tolerance: float, samples: int = _SAMPLES
    ) -> None:
        roots = [*_coefficients(model), *(part.args[0] for part in model.running)]
        roots += [event.rate for event in model.events if event.rate]
        self._model, self._t_end, self._tolerance = model, t_end, min(tolerance, _ROUGHLY)
        self._parts = list(
            {part.key: part for part in _forcings(roots) if part.op != "time"}.values()
        )
        if self._parts:
            offsets = np.random.default_rng(0).random(samples)
            self._times = (np.arange(samples) + offsets) * (t_end / samples)
            self._values = self._at(self._times)

    def _at(self, times: np.ndarray) -> list[np.ndarray]:
        signals = self._model.inputs.values()
        inputs = [np.interp(times, s.times, s.values, left=0, right=0) for s in signals]
        at = self._model.at_start() | {"time": [times], "input": inputs}
        return [np.nan_to_num(evaluate_many(p, at), posinf=0, neginf=0) for p in self._parts]

    @np.errstate(all="ignore")
    def is_resolved(self, dt: float, share: float | None = None) -> bool:
        """Whether straight lines between the steps follow every function of time."""
        if self._t_end / dt > 64 * _SAMPLES:
            return True
        if share is None and missed_events(self._model, TimeGrid(dt, self._t_end)):
            return False
        if not self._parts:
            return True
        steps = TimeGrid(dt, self._t_end).times
        for part, values, stepped in zip(self._parts, self._values, self._at(steps), strict=True):
            missed = np.abs(np.interp(self._times, steps, stepped) - values).mean()
            # The error at a jump changes erratically with dt, so the ladder may miss it.
            most = share or (self._tolerance / 8 if has_jump(part) else _ROUGHLY)
            if missed > most * np.abs(values - values.mean()).mean() + 1e-12 * np.abs(values).max():
                return False
        return True


def is_aimed_at_one_side(model: Model, name: str) -> bool:
    """Whether it has a test that either sign meets, and the tilt cannot tell them apart."""

    def has_two_sides(side: Expression) -> bool:
        is_even = side.op == "^" and side.args[1].value % 2 == 0
        return "state" in side.uses and (side.op == "abs" or is_even)

    def is_two_sided(part: Expression) -> bool:
        if part.op in (">", ">=", "<", "<="):
            return any(map(has_two_sides, walk([part.args["<" in part.op]])))
        return (
            part.op in ("+", "max") and sum(is_event(a) and not a.is_number for a in part.args) > 1
        )

    if not model.tilt or any("state" in u.uses for u in model.tilt.values()):
        return False
    return name in model.observables and any(map(is_two_sided, walk([model.observables[name]])))
