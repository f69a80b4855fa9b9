"""A whole fit: its posterior, whether to trust it, and where it leaves the states."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...compiler.records import LANES, Array
from ..statistics.statistic import listed
from .changes import normal_scores
from .filters import ENDS, GAUSSIAN, PARTICLE, Course, Way
from .likelihood import Journal, Likelihood
from .problem import Problem
from .residuals import BAND, Flaw, flaws, judged
from .sampler import clusters, effective
from .search import FILTER_LIMITS, USELESS_SCATTER, Found, Search

AXES = {
    **{name: (name,) for name in ("measurement", "data_time", "prediction_time", "band", "draw")},
    **dict.fromkeys(["data", "residual"], ("data_time", "measurement")),
    "prediction": ("prediction_time", "measurement", "band"),
    **dict.fromkeys(["posterior", "prior"], ("draw", "parameter")),
}
_DRAWS, _DRAWS_WITH_STATES = 4000, 1024
_FORECAST_ROWS = 100
_PREDICTING_POINTS, _KEPT_CELLS = 8, 1_000_000  # with particles; the cells are of each point
_STEP_OVER_CHANGE = 2  # the step's error over its change on halving, at order 1
_LARGEST_STEP_ERROR, _LARGEST_STDERR = 0.5, 0.2  # in posterior stds
_LARGEST_EVIDENCE_STDERR = 0.6  # it is 1 where one group has all the weight
_COMPARED_POINTS, _OTHER_LAW = 128, 0.15  # the second is a gap between distribution functions
_UNDETERMINED = 0.66  # the posterior's spread over the prior's
_CONFLICT = 3.3  # prior stds
_RIDGE = 0.98  # a correlation


@dataclass(frozen=True, eq=False)
class Conclusion:
    entry: dict[str, Any]  # for summary.json
    datasets: dict[str, Any]
    notes: list[str]
    parameters: Array  # by draw; with the same row of `states`, it is one draw of both
    states: Array  # at the last datum
    seconds: float


def fitted(
    problem: Problem,
    t_end: float,
    threads: int,
    watch: Callable[[float, str | None], None],
    journal: Journal | None = None,
) -> Conclusion:
    """The measurements are predicted up to `t_end`."""
    began = time.perf_counter()
    likelihood = Likelihood(problem, threads, lambda done: watch(done, None), journal)
    try:
        found = Search(problem, likelihood, lambda stage: watch(0, stage)).run()
        watch(0, "Fitting: comparing the model with the data")
        review = _Review(problem, found, likelihood, t_end)
        parameters, states = review.ends()
    finally:
        likelihood.close()
    entry, notes = review.entry(), list(review.notes())
    return Conclusion(
        entry, review.datasets(), notes, parameters, states, time.perf_counter() - began
    )


def _gap(states: Array, others: Array) -> float:
    """Kolmogorov's distance between two samples, in the state where it is largest."""
    pairs = zip(np.sort(states, axis=0).T, np.sort(others, axis=0).T, strict=True)
    ranks = np.array([np.searchsorted(own, other) / len(own) for own, other in pairs])
    return float(np.abs(ranks - np.arange(len(others)) / len(others)).max())


class _Review:
    def __init__(
        self, problem: Problem, found: Found, likelihood: Likelihood, t_end: float
    ) -> None:
        assert found.sample
        self._problem, self._found, self._likelihood = problem, found, likelihood
        self._sample, self._names = found.sample, problem.model.drawn_names
        self._rng = rng = np.random.default_rng([problem.seed, 0])
        self._points = self._sample.even(_DRAWS, rng)
        self._posterior = problem.unknowns.parameters(self._points)
        self._prior = problem.unknowns.parameters(rng.standard_normal(self._points.shape))
        last = problem.data.times[-1]
        self._later = (
            np.linspace(last, t_end, _FORECAST_ROWS + 1)[1:] if t_end > last else np.zeros(0)
        )
        self._residuals, self._bands = self._predicted()

    def _predicted(self) -> tuple[Array, Array]:
        """By row and measurement. Rows with no data follow the last, up to t_end."""
        problem, way = self._problem, self._found.way
        times = np.append(problem.times, self._later - problem.model.t_start)
        data = np.pad(problem.filtered, [(0, len(self._later)), (0, 0)], constant_values=np.nan)
        points = self._points[: _PREDICTING_POINTS if way.filter == PARTICLE else LANES]
        kept = int(np.clip(_KEPT_CELLS // (data.size * LANES), 1, _PREDICTING_POINTS))
        course = Course(times, problem.steps(way, times), data)
        passes = self._likelihood.passes(way, points, course, kept=kept)
        is_reached = np.arange(len(times))[:, None] < passes.survived
        found = np.where(is_reached[..., None], passes.predictions.transpose(3, 1, 0, 2), np.nan)
        pairs = [
            judged(law, data[:, k], found[0], found[1 + 2 * k : 3 + 2 * k], self._rng)
            for k, law in enumerate(problem.model.measurements.values())
        ]
        residuals, bands = (np.stack(part, axis=1) for part in zip(*pairs, strict=True))
        return residuals[: len(problem.times)], bands

    def ends(self) -> tuple[Array, Array]:
        """The Gaussian filter's states give way to the particles', where those show another law."""
        parameters, states = self._ends(self._found.way, _DRAWS_WITH_STATES)
        other, is_asked = (
            self._found.way_to_states,
            self._later.size or self._problem.model.observables,
        )
        if other and is_asked and _gap(states, self._ends(other, _COMPARED_POINTS)[1]) > _OTHER_LAW:
            return self._ends(other, _DRAWS_WITH_STATES)
        return parameters, states

    def _ends(self, way: Way, count: int) -> tuple[Array, Array]:
        points = self._points[:count]
        passes = self._likelihood.passes(way, points, self._problem.course(way))
        # A run of particles that died out says nothing of the state, and has no weight.
        has_state = np.isfinite(passes.whole) | ~np.isfinite(passes.whole).any()
        parameters = np.repeat(self._posterior[: len(points)][has_state], ENDS, axis=0)
        return parameters, passes.ends[has_state].reshape(len(parameters), -1)

    @cached_property
    def _prior_scores(self) -> Array:
        """The posterior's draws, by their ranks in the prior, as standard normals."""
        from scipy.special import ndtri  # it is slow to load

        pairs = zip(np.sort(self._prior, axis=0).T, self._posterior.T, strict=True)
        ranks = [
            np.searchsorted(prior, own) + np.searchsorted(prior, own, "right")
            for prior, own in pairs
        ]
        return np.asarray(ndtri((np.transpose(ranks) + 1) / (2 * _DRAWS + 2)))

    @cached_property
    def _step_errors(self) -> Array:
        """In posterior stds, of the means at this step less the true ones."""
        change = self._found.step_change
        return -_STEP_OVER_CHANGE * change.means if change else np.full(len(self._names), np.nan)

    @cached_property
    def _stderr(self) -> float:
        """The largest of any unknown's mean, in its stds."""
        mean, std = self._sample.mean_and_std(self._sample.points)
        return float(np.max(mean.stderr / std.value.clip(min=1e-300)))

    @cached_property
    def _flaws(self) -> list[tuple[str, Flaw]]:
        names, place = self._problem.model.measurements, self._problem.data.place
        pairs = zip(names, self._residuals.T, strict=True)
        return [(name, flaw) for name, own in pairs for flaw in flaws(own, place)]

    def _doubt(self) -> tuple[str | None, str | None]:
        """The most basic cause not to trust the fit, with its reason."""
        found, problem = self._found, self._problem
        if found.is_out_of_budget:
            return "budget", f"It ran out of its budget of {problem.budget:.3g}; raise that."
        if found.step_change and _STEP_OVER_CHANGE * found.step_change.shift > _LARGEST_STEP_ERROR:
            worst = int(np.abs(self._step_errors).argmax())
            remedy = "Lower dt, or leave it out." if problem.dt else "No finer step is allowed."
            size = f"{abs(self._step_errors[worst]):.2g} stds"
            return "step", f"The step moves {self._names[worst]} by about {size}. {remedy}"
        if not problem.follows_time(problem.first_dt / 2**found.way.level):
            return "step", "The steps pass over a formula in t. Lower dt, or leave it out."
        change = found.filter_change if found.way.filter == GAUSSIAN else None
        if change and change.exceeds(*FILTER_LIMITS):
            remedy = "Leave filter= out."
            if PARTICLE not in problem.filters:
                remedy = (
                    "Measure on a scale where the changes are normal, as log(x) is for a price, or"
                    " give the measurement its error."
                )
            return "filter", f"The state is too far from normal for the Gaussian filter. {remedy}"
        if gross := [f"{name} {flaw.text}" for name, flaw in self._flaws if flaw.is_gross]:
            unless = ", or the Gaussian filter cannot follow it" * self._is_unchecked
            return "misfit", (
                f"The model does not fit the data{unless}: the residuals of {gross[0]}. Look at"
                " residuals.png, and change the model or the data."
            )
        if found.scatter > USELESS_SCATTER:
            return "particles", (
                f"With {found.way.particles:,} particles, the log-likelihood still scatters by"
                f" {found.scatter:.2g}. Raise budget, or look for a datum that the model can"
                " hardly produce."
            )
        if found.agreeing < 2:
            return "modes", (
                f"Only one of {found.scouts} searches found the best parameters, so there may be"
                " better ones. Give narrower priors."
            )
        if not self._sample.log_evidence[1] <= _LARGEST_EVIDENCE_STDERR:
            return "sampling", "One or two repeats outweigh all the others. Give narrower priors."
        if not self._stderr <= _LARGEST_STDERR:
            return "sampling", (
                f"Independent repeats leave the means unsure by {self._stderr:.2g} stds. Give"
                " narrower priors, or fix a parameter that the data cannot tell from another."
            )
        return None, None

    @property
    def _is_unchecked(self) -> bool:
        is_gaussian = self._found.way.filter == GAUSSIAN
        return is_gaussian and not (self._problem.unknowns.is_gaussian or self._found.filter_change)

    def _parameters(self) -> dict[str, dict[str, Any]]:
        mean, std = self._sample.mean_and_std(
            self._problem.unknowns.parameters(self._sample.points)
        )
        intervals, priors = (
            np.quantile(x, BAND[::2], axis=0).T for x in (self._posterior, self._prior)
        )
        return {
            name: {
                "mean": mean.value[k],
                "std": std.value[k],
                "interval": intervals[k].tolist(),
                "stderr": mean.stderr[k],
                "step_error": self._step_errors[k] * std.value[k],
                "prior_interval": priors[k].tolist(),
                "determined": bool(self._prior_scores[:, k].std() < _UNDETERMINED),
            }
            for k, name in enumerate(self._names)
        }

    def entry(self) -> dict[str, Any]:
        problem, found, way = self._problem, self._found, self._found.way
        cause, reason = self._doubt()
        log_evidence, stderr = self._sample.log_evidence
        points = min(effective(self._sample.log_weights), _DRAWS_WITH_STATES)
        if self._sample.groups < LANES and self._stderr > 0:  # its points are not independent
            points = min(points, self._stderr**-2)
        return {
            "met": cause is None,
            "cause": cause,
            "reason": reason,
            "parameters": self._parameters(),
            "log_evidence": log_evidence + problem.log_constant,
            "log_evidence_stderr": stderr,
            "log_evidence_step_error": found.step_change
            and -_STEP_OVER_CHANGE * found.step_change.values[-1],
            "filter": way.filter,
            "particles": way.particles if way.filter == PARTICLE else None,
            "dt": problem.first_dt / 2**way.level,
            "rows": len(problem.times),
            "first_time": problem.data.times[0],
            "last_time": problem.data.times[-1],
            "forecasts": bool(self._later.size),
            "effective_points": points,
            "likelihoods": self._likelihood.count,
            "work": self._likelihood.work,
        }

    def datasets(self) -> dict[str, Any]:
        data = self._problem.data
        return {
            "measurement": tuple(self._problem.model.measurements),
            "data_time": data.times,
            "data": data.values,
            "residual": self._residuals,
            "prediction_time": np.append(data.times, self._later),
            "band": np.array(BAND),
            "prediction": self._bands,
            "draw": np.arange(_DRAWS),
            "posterior": self._posterior,
            "prior": self._prior,
        }

    def notes(self) -> Iterator[str]:
        problem, names, scores = self._problem, self._names, self._prior_scores
        yield from (*problem.data.notes, *problem.model.notes)
        if (modes := len(clusters(self._points))) > 1:
            yield (
                f"The posterior has {modes} separate peaks, so its means and stds may mislead. Look"
                " at posterior.png, and narrow a prior to choose one."
            )
        elif vague := listed(names, scores.std(axis=0) >= _UNDETERMINED):
            yield f"The data do not determine {vague}. What is said of it rests on its prior."
        if far := listed(names, np.abs(scores.mean(axis=0)) > _CONFLICT):
            yield f"The data put {far} at the far end of its prior. Widen that."
        yield from self._ridges()
        for name, flaw in self._flaws:
            if not flaw.is_gross:
                yield f"The fit is not perfect: the residuals of {name} {flaw.text}."
        if self._is_unchecked:
            yield (
                "The Gaussian filter takes the state as normal between data. Particles could not"
                " check that, as the data are too precise for them."
            )
        yield from self._of_inputs()

    def _ridges(self) -> Iterator[str]:
        own = [k for k, name in enumerate(self._names) if name in self._problem.model.with_own_law]
        scores = normal_scores(self._posterior[:, own])
        correlations = np.triu(scores.T @ scores / len(scores), 1)
        for i, j in np.argwhere(np.abs(correlations) > _RIDGE)[:3]:
            yield (
                f"The data tell a combination of {self._names[own[i]]} and {self._names[own[j]]}"
                f" far better than either: their correlation is {correlations[i, j]:.3f}."
            )

    def _of_inputs(self) -> Iterator[str]:
        times = self._problem.data.times
        for name, record in self._problem.model.records.items():
            yield from (f"The input {name} {note}" for note in record.notes)
            if (
                record.times[0] - record.spacing > times[0]
                or record.times[-1] + record.spacing < times[-1]
            ):
                yield (
                    f"The input {name} is 0 outside {record.times[0]:.10g} to"
                    f" {record.times[-1]:.10g}, but the data run from"
                    f" {times[0]:.10g} to {times[-1]:.10g}."
                )
