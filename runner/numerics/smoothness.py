"""What a model's equations say beforehand about convergence, and the steps that can show it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...models.intervals import JUMPING, is_joint
from ...models.language.expressions import (
    AT_STEPS,
    SMOOTH,
    Expression,
    apply,
    evaluate_many,
    is_indicator,
    walk,
)
from ...models.model import Model
from ..kernel.features import weak_order
from ..kernel.grid import TimeGrid
from ..kernel.method import Method

_KINKED = ("abs", "min", "max", "where", "input", *JUMPING)
_OUTCOMES = (*JUMPING, "ever", "count", "hazard")
_SAMPLES = 1 << 18
_MOST_STEPS = 1 << 21  # at which functions of time are still looked at
_ALIASED = 1e-3  # of a load's variance
_WHOLLY = 0.9
_SHARE_AT_JUMPS, _SHARE_HIDDEN = 1 / 8, 1 / 2  # of the tolerance
_ROUGHLY = 0.1  # of a smooth forcing's variation, that the steps may miss


class Orders(NamedTuple):
    assumed: float  # where the changes are lost in noise
    highest: float  # that is believed, whatever the changes say


def _coefficients(model: Model) -> list[Expression]:
    return [*model.drift, *model.diffusion.values()]


def has_jump(value: Expression) -> bool:
    return any(part.op in _OUTCOMES for part in walk([value]))


def jumps_by_path(value: Expression) -> bool:
    """A switch in time alone, such as the start of an average, is the same on every path."""
    parts = (part for part in walk([value]) if part.uses != {"time"})
    return any(part.op in _OUTCOMES for part in parts)


def stated_jump(value: Expression) -> float:
    """The largest jump whose size can be read off, as 1e5 can in x^2 + 1e5*(y > 5); or else 0."""
    op, args = value.op, value.args
    if is_indicator(value):
        return 0 if value.is_number else 1
    if op == "+":
        return max(map(stated_jump, args))
    if op == "*" and args[0].is_number:
        return abs(args[0].value) * stated_jump(apply("*", *args[1:]))
    if op == "where" and args[1].is_number and args[2].is_number:
        return abs(args[1].value - args[2].value)
    return 0


def has_kink(value: Expression) -> bool:
    return any(part.op in (*_KINKED, "ever", "peak", "count") for part in walk([value]))


def is_rough(model: Model) -> bool:
    """Whether a coefficient jumps with the state, or paths may meet the zero of a root."""
    parts = [part for part in walk(_coefficients(model)) if "state" in part.uses]
    return len(model.bounds) > len(model.walls) or any(part.op in JUMPING for part in parts)


def orders_of(model: Model, method: Method, adapts: bool) -> Orders:
    """Those that the method declares, less what the equation takes from them."""
    coefficients = _coefficients(model)
    has_root = any(
        part.op == "sqrt" or (part.op == "^" and part.args[1].value % 1 != 0)
        for part in walk(coefficients)
        if "state" in part.uses
    )
    pairs = zip(model.running, model.between_steps[1], strict=False)
    followed = [s for part, s in pairs if part.op in ("peak", "ever", "first")]
    followed += model.between_steps.swings
    is_seen_at_steps = any(not s.uses & {"low", "high"} for s in followed)
    watched = [part.args[0] for part in model.running if part.op not in AT_STEPS]
    has_joint_tests = any(map(is_joint, watched + [e.when for e in model.events if e.when]))
    # The bridge of a delayed state leaves out what it shares with other states, and no bridge is
    # drawn for the small cycles of noise.
    if model.is_delay_driven(model.between_steps.cores) or any(
        part.op == "rainflow" and model.is_driven(part.args[0]) for part in model.running
    ):
        return Orders(0.5, 0.5)
    is_slow = has_root or is_rough(model) or is_seen_at_steps or (has_joint_tests and not adapts)
    coefficients += [part.args[0] for part in model.running if part.op == "integral"]
    is_first_order = (
        bool(model.walls or model.events or (adapts and model.diffusion))
        or any(part.op == "first" for part in model.running)
        or is_rough(model)
        or is_seen_at_steps
        or has_joint_tests
        or has_noisy_core(model)
        or bool(model.history)  # which may jump at t=0
        or any("delayed" in f.uses for f in model.diffusion.values())
        or any(map(has_kink, coefficients))
    )
    declared = weak_order(method)
    return Orders(0.5 if is_slow else 1, min(declared, 1) if is_first_order else declared)


def has_noisy_core(model: Model) -> bool:
    """Whether the extremes of something that noise drives are drawn between the steps."""
    return any(map(model.is_driven, model.between_steps.cores))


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


def unfollowed_loads(model: Model, dt: float) -> list[str]:
    """Those with much of their variance above the frequency that has two steps to a period."""
    return [
        name
        for name, spectrum in model.spectra.items()
        if spectrum.share_above(0.5 / dt) > _ALIASED
    ]


def _inputs_at(model: Model, times: np.ndarray) -> list[np.ndarray]:
    return [np.interp(times, s.times, s.values, left=0, right=0) for s in model.inputs.values()]


def missed_events(model: Model, grid: TimeGrid) -> list[str]:
    """Those whose test is of time and inputs alone, and turns more often than the steps see."""
    timed = {e.name: e.when for e in model.events if e.when and e.when.uses <= {"time", "input"}}
    if not timed or grid.steps > _MOST_STEPS:
        return []
    steps = TimeGrid(grid.dt, grid.t_end).times
    corners = [signal.times.clip(0, grid.t_end) for signal in model.inputs.values()]
    fine = np.unique(np.concatenate([steps, np.linspace(0, grid.t_end, _SAMPLES + 2), *corners]))

    def turns(test: Expression, times: np.ndarray) -> int:
        values = evaluate_many(test, {"time": [times], "input": _inputs_at(model, times)})
        return int(np.diff(np.broadcast_to(values, times.shape) != 0).sum())

    return [name for name, test in timed.items() if turns(test, fine) > turns(test, steps)]


class Forcing:
    """Steps that pass over a pulse, or fall in step with a wave, all agree on a wrong answer.

    No estimate of a step's error can tell, since it has only the step's ends to go by.
    """

    def __init__(
        self, model: Model, t_end: float, samples: int = _SAMPLES, shift: float = 0
    ) -> None:
        """Random values are taken `shift` standard deviations above their medians."""
        self._start = model.at_start(shift)
        judged = [*model.drift, *(event.rate for event in model.events if event.rate)]
        watched = (part.args[0] for part in model.running if part.op != "earlier")
        others = [*model.diffusion.values(), *watched]
        # Where a state meets an input, the events see no corner of it between the steps.
        meeting = [e.when for e in model.events if e.when and "state" in e.when.uses]
        others += (tested := [part for part in walk(meeting) if part.op == "input"])
        self._model, self._t_end, self._tested = model, t_end, {part.key for part in tested}
        self._unjudged = {part.key for part in _forcings(others)}  # by the steps' errors
        parts = {part.key: part for part in _forcings(judged + others) if part.op != "time"}
        # A typical path has only one record of a suite.
        if any(part.uses >= {"input", "drawn"} for part in parts.values()):
            parts |= {leaf.key: leaf for leaf in walk([*parts.values()]) if leaf.op == "input"}
        self._parts = list(parts.values())
        if self._parts:
            offsets = np.random.default_rng(0).random(samples)
            self._times = (np.arange(samples) + offsets) * (t_end / samples)
            self._values = self._at(self._times)

    def _at(self, times: np.ndarray) -> list[np.ndarray]:
        at = self._start | {"time": [times], "input": _inputs_at(self._model, times)}
        return [np.nan_to_num(evaluate_many(p, at), posinf=0, neginf=0) for p in self._parts]

    def _misses(self, dt: float) -> Iterator[tuple[Expression, float, float]]:
        """For each function of time, what straight lines between the steps miss of its variation.

        The second share counts only what exceeds a step's own rise, and so leaves no trace.
        """
        if not self._parts or self._t_end / dt > _MOST_STEPS:
            return
        steps = TimeGrid(dt, self._t_end).times
        step = np.minimum((self._times / dt).astype(int), len(steps) - 2)
        for part, values, stepped in zip(self._parts, self._values, self._at(steps), strict=True):
            missed = np.abs(np.interp(self._times, steps, stepped) - values)
            hidden = (missed - np.abs(np.diff(stepped))[step]).clip(min=0)
            variation = np.abs(values - values.mean()).mean() + 1e-9 * np.abs(values).max() + 1e-300
            yield part, missed.mean() / variation, hidden.mean() / variation

    @np.errstate(all="ignore")
    def is_missed(self, dt: float) -> bool:
        return any(missed > _WHOLLY for _, missed, _ in self._misses(dt))

    @np.errstate(all="ignore")
    def is_followed(self, dt: float, tolerance: float, adapts: bool) -> bool:
        """Steps that adapt need only come upon a change, and will then follow it."""
        if dt > self._model.shortest_delay * (1 + 1e-9) or unfollowed_loads(self._model, dt):
            return False
        tolerance = min(tolerance, _ROUGHLY)
        for part, missed, hidden in self._misses(dt):
            # The error at a jump or a corner changes erratically with dt, and may not show.
            is_erratic = has_jump(part) or part.key in self._tested
            most = tolerance * _SHARE_AT_JUMPS if is_erratic else _ROUGHLY
            is_left_to_adapt = adapts and part.key not in self._unjudged
            if hidden > tolerance * _SHARE_HIDDEN or (missed > most and not is_left_to_adapt):
                return False
        return not missed_events(self._model, TimeGrid(dt, self._t_end))


def is_aimed_at_one_side(model: Model, name: str) -> bool:
    """Whether it has a test that either sign meets, and the tilt cannot tell them apart."""

    def has_two_sides(side: Expression) -> bool:
        is_even = side.op == "^" and side.args[1].value % 2 == 0
        return "state" in side.uses and (side.op == "abs" or is_even)

    def is_two_sided(part: Expression) -> bool:
        if part.op in (">", ">=", "<", "<="):
            return any(map(has_two_sides, walk([part.args["<" in part.op]])))
        return (
            part.op in ("+", "max")
            and sum(is_indicator(a) and not a.is_number for a in part.args) > 1
        )

    if not model.tilt or any("state" in u.uses for u in model.tilt.values()):
        return False
    return name in model.observables and any(map(is_two_sided, walk([model.observables[name]])))
