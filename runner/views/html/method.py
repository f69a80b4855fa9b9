"""The method of a run or a sweep, in a paragraph that could go into a paper."""

from collections.abc import Iterator, Sequence

from ....models.model import Model
from ...kernel.method import PLAIN_SCHEME
from ...results.answer import reached
from ...results.fit.lines import filter_text
from ...results.summary import Summary
from ...results.verdicts import verdict_in

_STEPS = {"ml": "explicit", "siml": "semi-implicit", "iml": "implicit"}
_SOURCES = {"random": "pseudo-random numbers", "sobol": "independently scrambled Sobol' points"}
_MOST_LISTED = 4
_CORRECTIONS = {
    "additive": "an additive Girsanov correction",
    "parabolic": "an additive Girsanov correction on a parabolic Brownian path",
    "weights": "Girsanov weights",
    "kushner": "the Kushner form of the Girsanov correction",
}


def _span(values: Sequence[float], form: str) -> str:
    texts = list(dict.fromkeys(format(value, form) for value in sorted(values)))
    return (
        " or ".join(texts) if len(texts) <= _MOST_LISTED else f"between {texts[0]} and {texts[-1]}"
    )


def _scheme(job: Summary) -> str:
    plain = PLAIN_SCHEME[job["scheme"]]
    correction = "" if plain == job["scheme"] else f" with {_CORRECTIONS[job['correction']]}"
    return f"the {_STEPS[plain]} Milstein scheme{correction}"


def _sentences(jobs: Sequence[Summary], model: Model, version: str) -> Iterator[str]:
    def spanned(key: str, form: str = "g") -> str:
        return _span([job[key] for job in jobs], form)

    if fits := [job["fit"] for job in jobs if "fit" in job]:
        yield (
            f"The parameters were fitted with gcm-run {version}, by sequential Monte Carlo and"
            f" importance sampling. The likelihood was from {filter_text(fits[0])}, around"
            f" {_scheme(jobs[0])} at a step of {_span([fit['dt'] for fit in fits], '.4g')}, whose"
            " error was estimated by halving it. The table of parameters gives the priors."
        )
        if not all(fit["met"] for fit in fits):
            yield f"{'A' if len(jobs) > 1 else 'The'} fit did not pass its checks."
        if not any(fit["forecasts"] for fit in fits):
            return
        yield "The forecast starts from the posterior of the parameters and the last state."
    schemes = ", and by ".join(dict.fromkeys(map(_scheme, jobs)))
    halved = ", halved for each path where needed" * any(job.get("adapt") for job in jobs)
    yield (
        f"The model was evaluated with gcm-run {version}."
        if not model.states
        else (
            f"The equations were integrated to t = {spanned('t_end')} with gcm-run {version}, by"
            f" {schemes}, at a step of {spanned('dt', '.4g')}{halved}."
        )
    )
    if any(job.get("watch") == "steps" for job in jobs) and model.is_watched:
        yield "Extremes and crossings were looked for at the steps only."
    if model.is_random:
        sources = " or ".join(
            dict.fromkeys(_SOURCES[job.get("sampling", "random")] for job in jobs)
        )
        paths, seed = spanned("ensemble", ","), spanned("seed", "d")
        yield f"The ensemble size was {paths}, from {sources} (seed {seed})."
    if model.tilt:
        yield "Paths were drawn under a shifted noise and weighted back (importance sampling)."
    if lost := max(job["lost_paths"] for job in jobs):
        yield (
            f"{'Up to ' * (len(jobs) > 1)}{lost:,} of the paths diverged and were left out, which"
            " biases the averages."
        )
    if any("spectra" in job for job in jobs):
        yield "Loads were synthesised from their spectra as sums of lines with normal amplitudes."
    if rare := [(name, found) for job in jobs for name, found in reached(job).items()]:
        names = ", ".join(dict.fromkeys(name for name, _ in rare))
        replicas, steps = ([found[key] for _, found in rare] for key in ("replicas", "dt"))
        where = " where it was rare" * any(not reached(job) for job in jobs)
        yield (
            f"The mean of {names} was found{where} by subset simulation (Au and Beck, 2001), from"
            f" {_span(replicas, ',')} independent replicas at a step of {_span(steps, '.4g')}."
        )
    if any("slopes" in job for job in jobs):
        yield "Derivatives are finite differences of runs on common random numbers."
    if any("sensitivity" in job for job in jobs):
        yield "Shares of the variance are Sobol' indices, by the estimators of Saltelli and Jansen."
    if not model.states:
        yield "Intervals are 95% intervals for sampling."
        return
    intervals = "Intervals cover sampling alone. " * model.is_random
    if verdicts := list(filter(None, map(verdict_in, jobs))):
        yield (
            "Each bound is the sum of a 95% interval for sampling and an estimate of the step's"
            " error, by Richardson extrapolation from runs at successively halved steps."
        )
        if any(verdict.horizon for verdict in verdicts):
            yield (
                "Limits for long times were taken over the later half of the run, and each bound"
                " also holds the changes on doubling its length."
            )
        if not all(verdict.met for verdict in verdicts):
            yield f"The accuracy that was asked for was not {'always ' * (len(jobs) > 1)}reached."
    elif references := [job["reference_method"] for job in jobs if job["reference_method"]]:
        yield f"{intervals}The reference solution was {references[0]}."
    else:
        yield f"{intervals}The step's error was not measured."


def method_text(jobs: Sequence[Summary], model: Model, version: str) -> str:
    return " ".join(_sentences(jobs, model, version)) if jobs else "No job finished."
