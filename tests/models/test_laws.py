"""Every law against SciPy, out to 8 standard deviations, in Python and in compiled code."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import model_from

from gcm.models.uncertain.values import values_at
from gcm.runner import InputError, run
from gcm.runner.compiler.compiled import CompiledModel, Probe

Z = np.linspace(-8, 8, 32) + 0.003


class FarTail:
    """A normal above 7, where the isf of SciPy's truncnorm loses digits."""

    ppf = stats.truncnorm(7, math.inf).ppf

    def isf(self, tail):
        return stats.norm.isf(stats.norm.sf(7) * tail)


LAWS = {
    "normal(mean=3, cov=0.5)": stats.norm(3, 1.5),
    "lognormal(0.2, 0.7)": stats.lognorm(0.7, scale=math.exp(0.2)),
    "uniform(0, 2)": stats.uniform(0, 2),
    "gumbel(1, 2)": stats.gumbel_r(1, 2),
    "weibull(scale=2, shape=0.7)": stats.weibull_min(0.7, scale=2),
    "gamma(0.1, 3)": stats.gamma(0.1, scale=3),
    "gamma(400, 3)": stats.gamma(400, scale=3),
    "beta(0.5, 4)": stats.beta(0.5, 4),
    "triangular(0, 1, 5)": stats.triang(0.2, 0, 5),
    "truncated(normal(0, 1), 7, inf)": FarTail(),
    "truncated(normal(1, 2), -inf, -3)": stats.truncnorm(-math.inf, -2, 1, 2),
    "truncated(exponential(2), 0, 6)": stats.truncexpon(3, scale=2),
    "truncated(weibull(2, 1), 0.5, 2)": stats.truncweibull_min(2, 0.5, 2),
}


def model_with(law, **more):
    lines = [f"parameters:\n  p: {law}", *(f"  {name}: {text}" for name, text in more.items())]
    return model_from("\n".join([*lines, "observables: {q: p}"]))


def in_python(model, z):
    return values_at(model.drawn, model.draws, z[None])[0]


@pytest.mark.parametrize("text", LAWS)
def test_both_tails(text):
    model, law = model_with(text), LAWS[text]
    truth = np.where(Z < 0, law.ppf(special.ndtr(Z)), law.isf(special.ndtr(-Z)))
    assert in_python(model, Z) == pytest.approx(truth, rel=1e-6, abs=0)
    probe = Probe(compiled := CompiledModel(model))
    rows = np.zeros((compiled.row_count, len(Z)))
    rows[compiled.rows["draw"][0]] = special.ndtr(Z) if model.draws[0] else Z
    probe.move(0, rows)
    assert probe.values(probe.terms.drawn)[0] == pytest.approx(truth, rel=1e-6, abs=0)


def test_the_exponential_falls_with_its_draw():
    values = in_python(model_with("exponential(mean=2)"), Z)
    assert values == pytest.approx(stats.expon(scale=2).isf(special.ndtr(Z)), rel=1e-9)


@pytest.mark.parametrize("mean, low", [(1e-4, 0), (3.5, 0), (3.5, 2), (2e4, 0)])
def test_poisson_is_exact(mean, low):
    z, law = np.linspace(-8, 8, 20_001), stats.poisson(mean)
    counts = in_python(model_with(f"truncated(poisson({mean}), {low}, inf)"), z)
    kept, lost = law.sf(low - 1), law.cdf(low - 1)
    above, below = kept * special.ndtr(-z), lost + kept * special.ndtr(z)
    is_right = np.where(
        z > 0,
        (law.sf(counts) <= above) & (above < law.sf(counts - 1)),
        (law.cdf(counts - 1) <= below) & (below <= law.cdf(counts)),
    )
    assert is_right.all() and counts.min() >= low


@pytest.mark.parametrize(
    "law", ["normal", "uniform", "lognormal", "gumbel", "weibull", "gamma", "beta"]
)
@pytest.mark.parametrize("spread", ["std=0.12", "cov=0.3"])
def test_the_mean_and_std_are_those_of_the_value(law, spread):
    z, weights = special.roots_hermitenorm(120)
    values, weights = (
        in_python(model_with(f"{law}(mean=0.4, {spread})"), z),
        weights / weights.sum(),
    )
    mean = weights @ values
    assert (mean, math.sqrt(weights @ (values - mean) ** 2)) == pytest.approx((0.4, 0.12), rel=1e-5)


def test_a_tabulated_law_in_an_event_with_a_scale_that_moves():
    model = {"states": {"x": 1}, "drift": {"x": 0}, "observables": {"q": "x"}, "dt": 1, "t_end": 1}
    model["events"] = {"hit": {"rate": 2, "set": {"x": "gamma(3, x/2) + poisson(0.5)"}}}
    found = run(model=model, ensemble=50_000, reference="none").summary["observables"]["q"]
    assert abs(found["mean"] - (2 * math.e - 1)) < 4 * found["stderr"]  # m' = 2(m/2 + 1/2)


def test_a_released_model_may_use_the_names_of_laws():
    model = model_from("""
        parameters: {beta: 2, mean: "normal(mean=beta, std=1)"}
        states: {gamma: 1}
        drift: {gamma: "-beta*gamma(t - 1) + mean"}
        events: {again: {rate: 1, set: {gamma: "gamma(t - 2)"}}}
    """)
    assert [delay.tau for delay in model.delays] == [1, 2]


@pytest.mark.parametrize(
    "law, said",
    [
        ("truncated(normal(0, 1), 2, 1)", "is empty, since 2 is not below 1"),
        ("truncated(uniform(0, 1), 2, 3)", "is empty, since the law has next to nothing"),
        ("truncated(poisson(2), 0.2, 0.8)", "is empty"),
        ("truncated(3, 0, 1)", r"write truncated\(law, low, high\)"),
        ("gumbel(mean=1)", "or mean= with either std= or cov="),
        ("gumbel(mean=1, std=1, cov=1)", "either std= or cov="),
        ("gumbel(mean=1, sd=1)", "unknown argument of gumbel"),
        ("normal(mean=1, 2)", "those with names last"),
        ("normal(mean=0, cov=1)", "give std="),
        ("weibull(-1, 2)", r"the shape of weibull\(shape, scale\) is -1"),
        ("lognormal(mean=-1, std=1)", "its values are all above 0"),
        ("beta(mean=0.5, std=0.6)", "cannot have the mean 0.5 with the std 0.6"),
        ("triangular(0, 3, 2)", "must have its mode between"),
        ("gamma(uniform(1, 2), 1)", "needs fixed numbers"),
    ],
)
def test_refusals(law, said):
    with pytest.raises(InputError, match=said):
        model_with(law)
