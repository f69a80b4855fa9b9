"""What a user should know before trusting a result, in words."""

import re
from collections.abc import Iterator

import numpy as np

from ...models.indexed.array_files import triangle_notes
from ...models.language.expressions import Expression, degree, walk
from ..compiler.compiled import CompiledModel, noise_commutes
from ..config.settings import Settings
from ..kernel.between.events import MOST_IN_A_STEP
from ..kernel.leaps.windows import MOST_IN_A_RUN
from ..numerics.findings import Findings
from ..numerics.references.comparison import is_strongly_tilted
from ..numerics.smoothness import Forcing, is_aimed_at_one_side, missed_events
from ..numerics.statistics import STATISTICS
from ..numerics.statistics.statistic import Doubt
from ..numerics.stiffness import TOO_FAST, noisy_rate
from .input_notes import notes_on_inputs

_COLLAPSED = 0.25  # of the paths, as an effective sample size
_FORCING_SAMPLES = 2048
_MANY = 0.1  # of the paths


def notes_on(settings: Settings, findings: Findings, compiled: CompiledModel) -> list[str]:
    notes = [
        *_divergence(settings, findings),
        *_step_lengths(settings, findings),
        *_bounds(findings),
        *_events(findings),
        *_stricter_tests(settings),
        *_endless_counts(settings),
        *_walls(settings),
        *_observables(findings),
        *_weights(settings, findings),
        *_reference(settings, findings),
        *notes_on_inputs(settings),
        *triangle_notes(settings.model.document, settings.model.arrays),
        *_forcing(settings),
        *_one_sided(findings),
        *_rare_settings(settings),
        *_noise(settings, findings, compiled),
        *(note for statistic in STATISTICS for note in statistic.notes(findings)),
    ]
    if (t_start := settings.model.t_start) and any(re.search(r"\bt=", note) for note in notes):
        notes.append(f"The times in these notes count from the start, at {t_start:.10g}.")
    return notes


def _divergence(settings: Settings, findings: Findings) -> Iterator[str]:
    overflowed, unsolved = findings.totals.losses.astype(int)
    remedy = "Try a smaller dt"
    if settings.plan.method.milstein == "ml" or not (unsolved or settings.plan.method.correction):
        remedy += ", or scheme=gcsiml"
    if overflowed and not settings.model.bounds:
        remedy += "; a state under a root or a logarithm needs `bounds`"
    if findings.lost_paths:
        alive = findings.moments.count[:, 0]
        first = settings.plan.grid.times[np.argmax(alive < settings.ensemble)]
        causes = [f"{overflowed:,} overflowed or became NaN"] if overflowed else []
        causes += (
            [f"for {unsolved:,} no solution of the implicit step was found"] if unsolved else []
        )
        yield Doubt(
            f"{findings.lost_paths:,} of {settings.ensemble:,} paths were lost, the first by"
            f" t={first:g}: {', and '.join(causes)}. The statistics leave them out, and so are"
            f" biased. {remedy}."
        )
    elif findings.blew_up:
        yield Doubt(f"The run diverged, although no path overflowed. {remedy.split(';')[0]}.")


def _step_lengths(settings: Settings, findings: Findings) -> Iterator[str]:
    steps = findings.totals.sums.get("steps of main")
    if not (steps and steps.far_too_long) or findings.lost_paths or findings.blew_up:
        return
    if settings.adapt:
        yield (str if settings.goal else Doubt)(
            f"On {steps.far_too_long:,.0f} of {steps.checked:,.0f} paths, a step could not be"
            " halved often enough to meet adapt's limit. Lower dt, or widen the limit."
        )
    elif not settings.goal and (steps.far_too_long > _MANY * steps.checked or steps.blind):
        share = steps.far_too_long / steps.checked
        remedy = "a smaller dt" if settings.plan.couples_paths else "adapt=true, or a smaller dt"
        yield (Doubt if share > _MANY else str)(
            f"On {100 * share:.3g}% of the paths, a step was too long for what happened in it. The"
            f" results may be far off, in a finer reference too. Use {remedy}."
        )


def _bounds(findings: Findings) -> Iterator[str]:
    model, method = findings.plan.model, findings.plan.method
    for i in sorted(model.bounds.keys() - set(model.walls)):
        share = findings.totals.sums[f"on the bounds of {i}"].paths / findings.plan.paths
        if share > _MANY:
            is_driven = any(k == i and degree(f) == 0 for (k, _), f in model.diffusion.items())
            yield (Doubt if is_driven else str)(
                f"{share:.0%} of the paths end on a bound of {model.states[i]}. Bounds only guard"
                " the coefficients: for a limit that reflects, use `walls`, and for one that"
                " absorbs, an event with `stop`."
            )
    singular = any(i in model.bounds and degree(f) > 1 for (i, _), f in model.diffusion.items())
    if singular and method.milstein == "iml" and method.correction in (None, "kushner"):
        yield Doubt(
            "Under iml a path can stick at a bound where its noise vanishes, which biases the"
            " statistics. Use siml, or gciml with correction=additive."
        )


def _events(findings: Findings) -> Iterator[str]:
    def paths(name: str) -> str | None:
        count = findings.totals.sums[name].paths if findings.plan.model.events else 0
        return f"On {count:,} of {findings.plan.paths:,} paths," if count else None

    if some := paths("crowded"):
        most = f"{MOST_IN_A_STEP:,} in one step"
        remedy = " If the rate is only high, lower dt. To reflect a noisy state, use `walls`."
        if findings.plan.leaps("main"):
            most, remedy = f"{MOST_IN_A_RUN:,.0f} in the run", " If not, lower t_end."
        yield Doubt(
            f"{some} events came at a pace of over {most}, and the rest were left out. The model"
            f" may explode.{remedy}"
        )
    if some := paths("negative rate"):
        yield Doubt(
            f"{some} a rate fell below 0 or was undefined, and was taken as 0. Write max(..., 0) if"
            " you mean that."
        )
    if some := paths("resting"):
        yield (
            f"{some} bounces came faster than the step. The path then slid along the boundary"
            " until it could leave, and those bounces are not all counted."
        )


def _stricter_tests(settings: Settings) -> Iterator[str]:
    for name, event in settings.model.stricter_tests if settings.watch == "continuous" else ():
        yield (
            f"{name} has a test that is stricter than that of the event {event}. A path that"
            " reaches the limit without a jump meets the event exactly on it, and is not past it."
            f" For all that meet the event, use count({event})."
        )


def _endless_counts(settings: Settings) -> Iterator[str]:
    model = settings.model
    counted = {p.index for p in walk(list(model.observables.values())) if p.op == "count"}
    for index, event in enumerate(model.events if settings.watch == "continuous" else ()):
        tested = _states_in(event.when) if event.when else set()
        moves_away = event.stops or tested & event.changes.keys()
        is_cumulative = any(i in _states_in(value) for i, value in event.changes.items())
        is_noisy = event.when and model.is_driven(event.when)
        if is_noisy and not moves_away and (index in counted or is_cumulative):
            yield Doubt(
                f"The event {event.name} leaves a noisy state on its limit, which noise then"
                " crosses endlessly often, so its count grows as dt shrinks. Have it stop the path"
                " or move it away, or make it wait for a second limit, as a relay does."
            )


def _walls(settings: Settings) -> Iterator[str]:
    model = settings.model
    noisy = {state for state, _ in model.diffusion}
    for i in sorted(set(model.walls) - noisy):
        if (drift := model.drift[i]).op == "state" and drift.index != i:
            yield (
                f"The wall on {model.states[i]} does not turn {model.states[drift.index]}, its"
                " velocity. For a mass that bounces, write an event that does."
            )


def _states_in(value: Expression) -> set[int]:
    return {part.index for part in walk([value]) if part.op == "state"}


def _observables(findings: Findings) -> Iterator[str]:
    model, alive = findings.plan.model, findings.moments.count[:, 0] > 0
    for name, mean in zip(model.columns, findings.estimate.mean.T, strict=True):
        is_own_mean = name in model.observables and name not in model.of_means
        if is_own_mean and (undefined := alive & ~np.isfinite(mean)).any():
            first = findings.plan.grid.times[np.argmax(undefined)]
            yield (
                f"The observable {name} is not finite on some paths, first at t={first:g}."
                " Guard it with where()."
            )


def _weights(settings: Settings, findings: Findings) -> Iterator[str]:
    main = findings.moments
    if not (main.ess < _COLLAPSED * main.count[:, 0]).any():
        return
    fall = f"The effective sample size collapsed to {main.ess.min():,.0f} of {settings.ensemble:,}"
    if settings.model.tilt:
        yield (
            f"{fall}, as it does under a strong tilt. Trust only observables of the region that"
            " the tilt aims at; the states' means and spreads are unreliable."
        )
    else:
        yield Doubt(
            f"{fall}, so a few paths carry the averages and the standard errors may be too small."
            " Use correction=additive, or lower correction.cap."
        )


def _reference(settings: Settings, findings: Findings) -> Iterator[str]:
    if not (comparison := findings.comparison):
        return
    if (moments := findings.totals.sums.get("reference")) and (
        lost := settings.ensemble - int(moments.count[-1, 0])
    ):
        yield f"The reference lost {lost:,} paths, so the errors are unreliable. Try a smaller dt."
    if key := settings.reference_differs:
        yield (
            f"The reference file is of another model (model.{key} differs), so the errors are not"
            " those of the scheme alone."
        )
    held = np.isfinite(comparison.reference_mean[:, : len(settings.model.states)]).all(axis=1)
    if settings.reference == "file" and not held.all():
        yield f"The errors cover the {held.sum():,} of {held.size:,} times that the file holds too."


def _forcing(settings: Settings) -> Iterator[str]:
    for name in () if settings.goal else missed_events(settings.model, settings.plan.grid):
        yield Doubt(
            f"The test of the event {name} turns true and false again within a step, so it is"
            " missed. Make it hold for longer than dt, as mod(t, 8) < 4 does, or for an input, use"
            " a dt that divides the times of its samples."
        )
    if settings.goal or settings.model.inputs or settings.plan.grid.steps > _FORCING_SAMPLES:
        return
    if Forcing(settings.model, settings.t_end, _FORCING_SAMPLES).is_missed(settings.dt):
        yield Doubt(
            "A function of t in the model changes too fast for dt, so the steps miss it, and a"
            " finer reference may too. Lower dt, or give a tolerance."
        )


def _one_sided(findings: Findings) -> Iterator[str]:
    model = findings.plan.model
    for name in model.observables if is_strongly_tilted(findings.plan, findings.totals) else ():
        is_met = findings.estimate.mean[-1, model.columns.index(name)] != 0
        if is_met and is_aimed_at_one_side(model, name):
            yield Doubt(
                f"The tilt drives every path to one side, and {name} can be met on either, so the"
                " other side's part is missing. Make an observable and a tilt for each side.",
                about=[name],
            )


def _rare_settings(settings: Settings) -> Iterator[str]:
    for what in settings.redrawn:
        yield (
            f"{what} now draws its paths in another way than the release that stored this result,"
            " so it gives the same answer only to within the sampling error."
        )
    if verdict := settings.goal and settings.goal.verdict:
        yield from verdict.notes()
        if settings.replicas and not verdict.rare:
            yield "No target was found by subset simulation, so replicas had no effect."


def _noise(settings: Settings, findings: Findings, compiled: CompiledModel) -> Iterator[str]:
    if not settings.model.states:
        return
    times, states = settings.plan.grid.times, len(settings.model.states)
    chosen = np.linspace(0, len(times) - 1, 12).astype(int)
    with np.errstate(all="ignore"):
        commutes = noise_commutes(compiled, times[chosen], findings.estimate.mean[chosen, :states])
    if not commutes:
        yield (
            "The noise does not commute, so single paths converge with strong order 1/2, not 1."
            " The weak order of means and other averages is not affected."
        )
    rate = noisy_rate(compiled, times, findings.estimate)
    if rate * settings.dt > TOO_FAST and not (
        findings.lost_paths or findings.blew_up or settings.goal or settings.adapt
    ):
        yield Doubt(
            f"Noise drives a motion with the rate {rate:.3g}, far faster than the step. Its spread,"
            " and any peak or probability that depends on it, may be wrong, in a finer reference"
            f" too. If that matters, use dt={1 / rate:.1g} or less."
        )
