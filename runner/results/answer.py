"""The lines that open a report: the answer, and how far to trust it."""

import math
from collections.abc import Iterable, Sequence
from typing import cast

from ...models.indexed.names import grouped
from ..compiler.records import LANES
from ..numerics.estimator import NORMAL_95, student
from ..numerics.references.comparison import ROUNDING
from ..numerics.statistics.statistic import listed
from ..numerics.tolerance.verdict import Bound
from .families import leading
from .summary import Summary
from .verdicts import bound_in, verdict_in

_MOST_ANSWERS = 4


def number_text(value: float | None, digits: int = 2) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e5 else f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def bounded(value: float | None, bound: float | None) -> str:
    """With the digits that the bound supports."""
    if value is None or not bound:
        return number_text(value, 6)
    if not value:
        return f"0 +- {bound:.2g}"
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(bound))
    texts = f"{value:#.{min(max(digits, 1), 12)}g}", f"{bound:#.2g}"
    return " +- ".join(text.rstrip(".").replace(".e", "e") for text in texts)


def with_width(value: float | None, width: float | None) -> str:
    return number_text(value, 5) + (f" +- {width:.2g}" if width else "")


def sampling_width(summary: Summary, name: str) -> float | None:
    """Half the 95% interval for the sampling error of a final mean. None if it has no bound."""
    if name in summary["observables"] and (target := bound_in(summary, name)):
        return target.sampling
    if rare := reached(summary).get(name):
        return cast(float | None, rare["sampling"])
    entry, paths = summary["observables"].get(name) or summary["final"][name], summary["ensemble"]
    has_few_groups = paths <= LANES or summary.get("sampling") == "sobol"
    return float((student(paths) if has_few_groups else NORMAL_95) * (entry["stderr"] or 0))


def final_interval(summary: Summary, name: str) -> tuple[float, float] | None:
    """An observable's 95% interval, with the step's error if that is bounded; or None."""
    entry, target = summary["observables"][name], bound_in(summary, name)
    width = target.bound if target else sampling_width(summary, name)
    if not target and "interval" in entry:
        return entry["interval"][0], entry["interval"][1]
    if not target and "lower_bound" in entry:
        return entry["lower_bound"], 1
    if width is None:
        return None
    low, high = entry["mean"] - width, entry["mean"] + width
    return (max(low, 0), min(high, 1)) if name in summary.get("probabilities", ()) else (low, high)


def interval_text(entry: Summary) -> str:
    """Of a probability that few paths hit or missed, with the digits that its width supports."""
    low, high = entry["interval"]
    digits = 2 + max(math.floor(math.log10(high)) - math.floor(math.log10(high - low)), 0)
    return f"{entry['mean']:.{digits}g}, from {low:.{digits}g} to {high:.{digits}g}"


def waiting_text(entry: Summary) -> str:
    return f"{100 * entry['waiting']:.3g}%" if "waiting" in entry else ""


def step_bound(summary: Summary, name: str) -> float | None:
    """On the step's error in a state or an observable. Only a tolerance's target has one,
    unless the paths leap from event to event.
    """
    target = bound_in(summary, name)
    if target and target.bound is not None:
        return target.step
    if not summary["final"]:  # it has no states
        return 0.0
    return 0.0 if summary.get("leaps") and name not in reached(summary) else None


def column_targets(summary: Summary) -> dict[str, Bound]:
    """The states and observables that a tolerance holds, without their slopes."""
    finals, verdict = summary["final"] | summary["observables"], verdict_in(summary)
    return {n: target for n, target in verdict.targets.items() if n in finals} if verdict else {}


def horizon_of(summary: Summary) -> float | None:
    """None unless t_end was inf."""
    return cast(float | None, (summary.get("tolerance") or {}).get("horizon"))


def reached(summary: Summary) -> dict[str, Summary]:
    """The observables that subset simulation found, with what it says of each."""
    return {name: found for name, found in summary.get("rare", {}).items() if not found["failure"]}


def unbounded_text(summaries: Sequence[Summary], names: Iterable[str]) -> str:
    """Says which of the names lack such a bound in any of the runs; empty if none does."""
    lacks = {name: any(step_bound(s, name) is None for s in summaries) for name in names}
    groups = grouped(lacks)
    some = listed(groups, (any(lacks[name] for name in members) for members in groups.values()))
    errors = "step's error is"
    if any(map(horizon_of, summaries)):
        errors = "errors of the step and the horizon are"
    return f"The {errors} not bounded in {some}." if some else ""


def _percent(share: float) -> str:
    return (
        f"{100 * share:.2g}%"
        if share < 0.995
        else f"{100 * share:,.0f}%"
        if share < 1e3
        else "a vast factor"
    )


def answer_lines(summary: Summary) -> list[str]:
    if targets := column_targets(summary):
        finals = summary["final"] | summary["observables"]
        labels = leading({name: finals[name] for name in targets}, not summary["observables"])
        lines = [_target(summary, name, targets[name]) for name in labels]
    else:
        entries = summary["observables"] or summary["final"]
        labels = leading(entries, with_spread=not summary["observables"])
        lines = [_estimate(summary, name, entries[name]) for name in labels]
    for k, (name, label) in enumerate(labels.items()):
        lines[k] = lines[k] + f"   (the{label.removeprefix(name + ',')})" * (label != name)
        if share := waiting_text(entry := summary["observables"].get(name, {})):
            state = "are still waiting" + " or have stopped" * bool(entry["stopped"])
            lines[k] += f"; {share} of the paths {state}, and count as t_end"
    if targets or summary["observables"]:  # these were asked for by name
        return lines
    more = len(lines) - _MOST_ANSWERS
    return lines[:_MOST_ANSWERS] + [f"and {more} more states, in the summary"] * (more > 0)


def _target(summary: Summary, name: str, target: Bound) -> str:
    errors = {"step": target.step, "sampling": target.sampling}
    if horizon := horizon_of(summary):
        errors["horizon"] = target.horizon
        if target.horizon is None:
            so_far = f"; it read {number_text(target.value, 3)} at a horizon of {horizon:.3g}"
            return f"No limit was found for {name}" + so_far * (target.value is not None)
    if not summary["final"]:
        del errors["step"]
    texts = (f"{key} {'unknown' if e is None else f'{e:.2g}'}" for key, e in errors.items())
    parts = f"(95%: {', '.join(texts)})"
    if name in summary["observables"] and target.bound is None:
        return f"{name} = {number_text(target.value, 3)}, with no bound   {parts}"
    if name in summary["observables"]:
        return f"{name} = {bounded(target.value, target.bound)}   {parts}"
    final = summary["final"][name]
    within = (
        ""
        if target.bound is None
        else f"; as RMS over time, both are within {target.bound:.2g} of the truth"
    )
    return (
        f"{name} ends with mean {number_text(final['mean'], 5)} and std"
        f" {number_text(final['std'], 4)}{within}   {parts}"
    )


def _estimate(summary: Summary, name: str, entry: Summary) -> str:
    when = f" at t={summary['t_end']:g}" if summary["final"] else ""
    if entry["mean"] is None:
        return f"{name} has no value{when}"
    if "lower_bound" in entry:
        return f"{name} > {entry['lower_bound']:.6g}{when}   (95%: every path hit)"
    if "upper_bound" in entry:
        is_bound = entry["upper_bound"] < 1
        found = f"< {entry['upper_bound']:.2g}" if is_bound else "is unknown"
        return f"{name} {found}{when}   ({'95%: ' * is_bound}no path hit)"
    if "interval" in entry:
        hits = round(entry["mean"] * (paths := summary["ensemble"] - summary["lost_paths"]))
        return f"{name} = {interval_text(entry)}{when}   (95%: {hits:,} of {paths:,} paths hit)"
    if (width := sampling_width(summary, name)) is None:
        return f"{name} = {number_text(entry['mean'])}{when}, with no bound"
    value = bounded(entry["mean"], width)
    if name in summary["observables"] or not entry["std"]:
        return f"{name} = {value}{when}"
    return f"{name} has mean {value} and std {number_text(entry['std'], 3)}{when}"


def is_in_doubt(summary: Summary) -> bool:
    if tolerance := verdict_in(summary):
        return not tolerance.met
    return bool(summary["status"] != "ok" or summary.get("doubt"))


def trust_line(summary: Summary) -> str:
    if tolerance := verdict_in(summary):
        if not tolerance.met:
            return f"Tolerance not met. {tolerance.reason}"
        seconds = sum(value for key, value in summary["seconds"].items() if key != "compile")
        met = f"Tolerance met, with {_means_text(summary)}, in {seconds:.{1 + (seconds < 0.1)}f} s."
        if not tolerance.horizon:
            return met
        furthest = max(own[-1].horizon for own in tolerance.scouted.values())
        return (
            f"{met} The horizon is t={tolerance.horizon:.4g}, and nothing slower showed up to"
            f" t={max(furthest, tolerance.horizon):.2g}."
        )
    if is_in_doubt(summary):
        doubt = summary.get("doubt") or "The run diverged."
        return f"Do not rely on this yet. {doubt.split('. ')[0].rstrip('.')}."
    entries = (summary["observables"] or summary["final"]).values()
    is_sampled = any(entry["stderr"] != 0 for entry in entries)
    opening = "That is a 95% interval for sampling alone; the" if is_sampled else "The"
    return f"{opening} {_step_error(summary)}."


def _unmeasured(summary: Summary) -> str:
    advice = "reference=fine" if "fit" in summary else "tolerance=1% to have it bounded"
    return f"step's error was not measured, so give {advice}"


def step_text(chosen: Summary) -> str:
    return f"dt={chosen['dt']:g}" + (f", adapt={chosen['adapt']:g}" if chosen.get("adapt") else "")


def _means_text(summary: Summary) -> str:
    """What it took to meet a tolerance."""
    rare, ordinary = (
        reached(summary),
        f"{step_text(summary)} and {counted(summary['ensemble'], 'path')}",
    )
    if not summary["final"]:
        return "subset simulation" if rare else counted(summary["ensemble"], "sample")
    if not rare:
        return ordinary
    if rare.keys() >= column_targets(summary).keys():
        return f"subset simulation at {step_text(summary)}"
    return f"{ordinary}, and subset simulation for {listed(rare, rare)}"


def _rare_step_error(name: str, found: Summary) -> str:
    if "step_change" not in found:
        return "step's error was not measured, so give tolerance=10% to have it bounded"
    change, noise = found["step_change"], 2 * found["step_change_stderr"]
    if not (change or noise):
        return f"step's error is not bounded, but halving dt changed {name} on no path"
    return (
        f"step's error is not bounded, but halving dt moves {name} by {change:+.2g} +- {noise:.2g}"
    )


def _step_error(summary: Summary) -> str:
    if "fit" in summary and not summary["fit"]["forecasts"]:
        return "step's error was measured for the parameters alone"
    if not summary["final"]:
        return "model has no time in it, so there is no step's error"
    if rare := reached(summary):
        return _rare_step_error(*next(iter(rare.items())))
    if summary.get("leaps"):
        return "paths go from event to event, so there is no step's error"
    if observables := summary["observables"]:
        known = {
            n: e for n, e in observables.items() if None not in (e.get("error"), e.get("noise"))
        }
        if not known and summary["error"]:
            return f"{_states_error(summary)}; it was not measured for the observables"
        if not known:
            return _unmeasured(summary)

        def share(name: str) -> float:
            entry = known[name]
            return float((abs(entry["error"]) + 2 * entry["noise"]) / (abs(entry["mean"]) or 1))

        entry = known[name := max(known, key=lambda n: (bool(known[n]["resolved"]), share(n)))]
        if entry["resolved"]:
            return f"step moves {name} by about {entry['error']:+.2g}"
        if "upper_bound" in entry or "lower_bound" in entry:
            return "step's error cannot show while all paths agree"
        if share(name) <= ROUNDING:
            return "step's error is within rounding"
        most = abs(entry["error"]) + 2 * entry["noise"]
        return f"step's error is lost in the noise, and under {most:.2g} in {name}"
    return _states_error(summary)


def _states_error(summary: Summary) -> str:
    errors = {n: e for n, e in summary["error"].items() if None not in (e["mean"], e["noise"])}
    if not errors:
        return _unmeasured(summary)
    spread = max(e["std"] or 0 for e in errors.values())
    of_spread = f", and the stds differ from the reference's by {_percent(spread)}" * (
        spread > ROUNDING
    )
    if resolved := [e["mean"] for e in errors.values() if e["resolved"]]:
        return f"step's error in the means is about {_percent(max(resolved))}{of_spread}"
    if (most := max(e["mean"] + 2 * e["noise"] for e in errors.values())) <= ROUNDING:
        return f"step's error in the means is within rounding{of_spread}"
    return f"step's error in the means is lost in the noise, and under {_percent(most)}"
