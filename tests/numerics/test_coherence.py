"""Coherent and lagged loads, against integrals over the frequency."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import ROOT, assert_same_bits, command, model_from

from gcm.models.errors import InputError
from gcm.models.signals.groups import group_of
from gcm.runner import plot, run

KNOWN = json.loads((ROOT / "tests/data/coherent.json").read_text())
PINK = {"density": "1/(1 + f/0.1)^2", "band": [0, 1]}
STILL = {"states": {"x": 0}, "drift": {"x": 0}, "dt": 0.25, "t_end": 20}


def pink(f):
    return 1 / (1 + f / 0.1) ** 2


def assert_means(model, truths, **settings):
    result = run(**{"model": model, "ensemble": 4096, "reference": "none"} | settings)
    errors = (result.observable_mean[-1] - truths) / result.observable_stderr[-1]
    assert np.abs(errors).max() < 4, (result.observable_mean[-1], truths)
    return result


@pytest.mark.slow
@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case["name"])
def test_known_answers(case):
    found = run(model=case["model"], tolerance=0.01).summary["tolerance"]
    assert found["met"]
    assert found["targets"]["q"]["value"] == pytest.approx(case["truth"], rel=0.01)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_the_covariances_of_unlike_loads_at_lags(sampling):
    model = STILL | {
        "spectra": {"a": PINK, "free": PINK, "b": {"density": "3", "band": [0.05, 0.6]}},
        "coherence": {"b": {"a": "cos(4*f)"}},
        "observables": {
            "now": "a*b",
            "lagged": "a*b(t - 0.7)",
            "before_the_start": "a(t - 31)*b(t - 30)",
            "own": "a*a(t - 1.3)",
            "apart": "a*free",
            "variance": "b^2",
        },
    }

    def shared(lag):
        def part(f):
            return math.sqrt(3 * pink(f)) * math.cos(4 * f) * math.cos(2 * math.pi * f * lag)

        return quad(part, 0.05, 0.6)[0]

    own = quad(lambda f: pink(f) * math.cos(2 * math.pi * f * 1.3), 0, 1)[0]
    assert_means(model, [shared(0), shared(0.7), shared(1), own, 0, 3 * 0.55], sampling=sampling)


@pytest.mark.parametrize("t_end", [2, 40, 600])
@pytest.mark.parametrize(
    "formula", ["exp(-30*f)", "exp(-0.01*f)", "0.9*exp(-((f - 0.31)/0.004)^2)", "sin(9*f)/(9*f)"]
)
def test_the_lines_give_the_variances_of_the_sum_and_the_difference(formula, t_end):
    model = model_from(f"""
        spectra: {{a: {PINK}, b: {PINK}}}
        coherence: {{a: {{b: "{formula}"}}}}
        states: {{x: 0}}
        drift: {{x: a - b}}
    """)
    lines, mixing = group_of(model, model.coherences[0], t_end)
    here, shares = mixing.factors[mixing.knots], mixing.shares[:, None, None]
    ahead = mixing.factors[np.minimum(mixing.knots + 1, len(mixing.factors) - 1)]
    factors, f = here + shares * (ahead - here), (np.arange(400_000) + 0.5) / 400_000
    asked = eval(formula.replace("^", "**"), vars(np) | {"f": f})
    for sign in 1, -1:
        variances = ((factors[:, 0] + sign * factors[:, 1]) ** 2).sum(axis=1) * lines["a"].variances
        for gain in np.ones_like, lambda f: np.sinc(f * t_end) ** 2:  # of the value, and its mean
            truth = (2 * pink(f) * (1 + sign * asked) * gain(f)).mean()
            assert variances @ gain(lines["a"].frequencies) == pytest.approx(truth, rel=0.003)


def test_one_pair_with_a_narrow_peak_among_many_in_a_short_run():
    flat = {"density": "1", "band": [0, 1]}
    model = STILL | {
        "indices": {"i": "1..6", "j": "1..6"},
        "spectra": {"u[i]": flat, "z": flat},
        "coherence": {
            "u[i]": {"u[j]": "exp(-abs(i - j))"},
            "z": {"u[1]": "0.7*exp(-((f - 0.67)/0.05)^2)"},
        },
        "observables": {"q": "z*u[1]"},
        "t_end": 0.5,
    }
    assert_means(model, [0.7 * 0.05 * math.sqrt(math.pi)], ensemble=32768)


def test_a_load_has_no_say_outside_its_band():
    spectra = {"a": [0, 1], "b": [0, 2], "c": [1, 2]}
    model = STILL | {
        "spectra": {name: {"density": "1", "band": band} for name, band in spectra.items()},
        "coherence": {"b": {"a": 0.9, "c": 0.9}},
        "observables": {"low": "a*b", "high": "b*c", "none": "a*c"},
    }
    assert_means(model, [0.9, 0.9, 0])


def test_slopes_at_the_edges():
    model = STILL | {
        "parameters": {"rho": 1, "lag": 0},
        "spectra": {"a": PINK, "b": PINK},
        "coherence": {"a": {"b": "rho"}},
        "observables": {"q": "(a - b)^2"},
    }
    found = run(model=model, ensemble=4096, reference="none", slopes="rho").summary["slopes"]["q"]
    assert abs(found["rho"]["value"] + 2 / 11) < 4 * found["rho"]["stderr"]
    with pytest.raises(InputError, match="moves a delay from 0"):
        run(model=model | {"drift": {"x": "a - x(t - lag)"}}, slopes="lag")
    Path("step.csv").write_text("t,u\n0,1\n30,1\n")
    with pytest.raises(InputError, match="moves a jump of the input u"):
        run(model=model | {"inputs": {"u": "step.csv"}, "drift": {"x": "u(t - lag)"}}, slopes="lag")


def test_an_input_is_judged_as_it_is_read():
    Path("pulse.csv").write_text("t,u\n0,0\n1,1\n2,0\n")
    model = STILL | {"inputs": {"u": "pulse.csv"}, "drift": {"x": "u(t - 30)"}}
    assert "is 0 throughout" in run(model=model).summary["doubt"]
    later = run(model=model, t_start=25, t_end=35)
    assert later.summary["doubt"] is None and later.mean[-1, 0] == pytest.approx(1)


def test_two_hundred_loads_in_full_coherence_are_one():
    model = STILL | {
        "indices": {"i": "1..200", "j": "1..200"},
        "spectra": {"w[i]": PINK},
        "coherence": {"w[i]": {"w[j]": "(-1)^(i + j)"}},
        "observables": {"gap": "abs(w[1] - w[199]) + abs(w[1] + w[200])", "square": "w[77]^2"},
        "t_end": 2,
    }
    result = run(model=model, ensemble=256, reference="none")
    gap, square = result.observable_mean[-1]
    assert gap < 1e-6
    assert abs(square - 0.1 / 1.1) < 4 * result.observable_stderr[-1, 1]


def test_a_lag_leaves_the_load_as_it_is_and_zero_is_no_lag():
    def paths(drift, **more):
        model = STILL | {"spectra": {"a": PINK | {"band": [0, 0.7]}}, "parameters": {"lag": 0}}
        return run(model=model | {"drift": {"x": drift}} | more, reference="none").trajectories

    plain = paths("a - x")
    np.testing.assert_allclose(paths("a(t - lag) - x(t - 0)", history={"x": 5}), plain, atol=1e-9)
    np.testing.assert_allclose(paths("a - x", observables={"b": "a(t - 0.5)"}), plain, atol=1e-9)


def test_a_lagged_input_and_the_slope_by_its_lag():
    Path("ramp.csv").write_text("t,u\n0,0\n10,10\n")
    model = {
        "parameters": {"lag": 1.5},
        "inputs": {"u": "ramp.csv"},
        "states": {"x": 0},
        "drift": {"x": "u(t - lag)"},
        "observables": {"area": "x", "now": "u(t - 2*lag) + u(t - 0)"},
        "dt": 0.01,
        "t_end": 6,
    }
    result = run(model=model, reference="none", slopes=["lag"])
    np.testing.assert_allclose(result.observable_mean[-1], [4.5**2 / 2, 3 + 6], rtol=1e-6)
    assert result.summary["slopes"]["area"]["lag"]["value"] == pytest.approx(-4.5, rel=1e-3)
    later = run(model=model, reference="none", t_start=2)
    assert later.observable_mean[-1, 0] == pytest.approx((4.5**2 - 0.5**2) / 2)


def test_slopes_by_the_coherence_and_by_a_lag():
    model = STILL | {
        "parameters": {"c": 3, "lag": 0.8},
        "spectra": {"a": PINK, "b": PINK},
        "coherence": {"a": {"b": "exp(-c*f)"}},
        "observables": {"q": "average(a*b(t - lag))"},
    }

    def mean(c, lag):
        return quad(lambda f: pink(f) * math.exp(-c * f) * math.cos(2 * math.pi * f * lag), 0, 1)[0]

    slopes = run(model=model, ensemble=4096, reference="none", slopes=["c", "lag"]).summary[
        "slopes"
    ]
    for name, (dc, dlag) in {"c": (1e-4, 0), "lag": (0, 1e-4)}.items():
        truth, found = (mean(3 + dc, 0.8 + dlag) - mean(3, 0.8)) / 1e-4, slopes["q"][name]
        assert abs(found["value"] - truth) < 4 * found["stderr"] < 0.1 * abs(truth)


def test_random_scales_and_shapes_and_angular_frequencies():
    def model(density):
        spectrum = {"density": density, "band": [0, 4], "angular": True}
        return STILL | {
            "parameters": {"s": "uniform(1, 3)"},
            "spectra": {"a": spectrum, "b": spectrum},
            "coherence": {"a": {"b": "exp(-omega)"}},
            "observables": {"q": "a*b"},
        }

    assert_means(model("s"), [2 * (1 - math.exp(-4))])
    truth = quad(lambda s: (1 - math.exp(-4 * (1 + s))) / (1 + s) / 2, 1, 3)[0]
    assert_means(model("exp(-s*omega)"), [truth])


def tower_variance(storeys, t):
    """Of the top's sway at t, from rest, by the modes of the built-in tower."""
    z = 3.5 * np.arange(1, storeys + 1)
    wind, f = 25 * (z / 10) ** 0.2, (np.arange(8000) + 0.5) / 8000
    stretch = np.eye(storeys) - np.eye(storeys, k=-1)
    stiffness, drag = 1.4e9 / 6e5 * stretch.T @ stretch, np.diag(1.25 * 1.3 * 30 * 3.5 * wind / 6e5)
    rates, modes = np.linalg.eig(
        np.block([[0 * drag, np.eye(storeys)], [-stiffness, -0.02 * stiffness - drag]])
    )
    turn = 2j * np.pi * f[:, None]
    gains = (np.exp(turn * t) - np.exp(rates * t)) / (turn - rates) * modes[storeys - 1]
    gains = gains @ np.linalg.inv(modes)[:, storeys:] @ drag
    gains *= np.sqrt(4 * 25 * 100 / wind / (1 + 6 * f[:, None] * 100 / wind) ** (5 / 3))
    coherence = np.exp(-10 * f[:, None, None] * np.abs(z - z[:, None]) / 35)
    return np.einsum("fi,fij,fj", gains, coherence, gains.conj()).real / len(f)


@pytest.mark.slow
def test_a_rare_sway_of_the_tower_is_that_of_a_normal_law():
    limit = 4.75 * math.sqrt(tower_variance(40, 5))
    changes = {"model.observables.far": f"u[n] > {limit}", "t_end": 5, "dt": 1 / 32}
    changes |= {"model.observables.sway_variance": "u[n]^2"}
    result = run(model="tower", rare="far", replicas=12, reference="none", **changes)
    found = result.summary["observables"]["far"]
    assert abs(found["mean"] - norm.sf(4.75)) < 4 * found["stderr"] < norm.sf(4.75)


@pytest.mark.slow
def test_the_command_shows_what_was_achieved_whatever_the_threads():
    line = "model=tower model.parameters.n=6 t_end=150 ensemble=320 reference=none"
    said = command(f"{line} out=one threads=1").stdout
    assert "Loads wind[1] to wind[6]: RMS" in said
    assert Path("one/coherence.png").exists()
    assert "coherence" in Path("one/report.html").read_text()
    command(f"{line} out=two threads=2 plots=false")
    command("--repeat one out=three plots=false")
    assert_same_bits("one", "two")
    assert_same_bits("one", "three")


def test_the_achieved_coherence_is_measured():
    model = STILL | {"spectra": {"a": PINK, "b": PINK}, "coherence": {"a": {"b": "cos(3*f)"}}}
    result = run(model=model, t_end=200, ensemble=256, reference="none")
    asked, achieved = result.coherence_asked[0], result.coherence_achieved[0]
    at = np.isfinite(asked) & (np.abs(asked) < 0.9)
    np.testing.assert_allclose(asked[at], np.cos(3 * result.coherence_frequency[0, at]), atol=0.01)
    errors = (achieved - asked)[at] / result.coherence_stderr[0, at]
    assert 0.3 < np.sqrt(np.mean(errors**2)) < 2
    assert plot(result, "coherence").axes[0].get_ylabel() == "coherence"


@pytest.mark.parametrize(
    ("coherence", "message"),
    [
        ({"a": {"b": "2*f"}}, r"coherence.a.b: is 1.\d+ for a and b at f=0.5\d+; .* from -1 to 1"),
        ({"a": {"b": "sqrt(0.5 - f)"}}, "is nan for a and b at f=0.5"),
        ({"a": {"b": "1.5*exp(-((f - 0.33)/0.003)^2)"}}, "for a and b at f=0.3"),
        ({"a": {"b": "0.5"}, "b": {"a": "0.5 + f/9"}}, "for b and a at f=.* also given as 0.5"),
        ({"w[i]": {"w[j]": "exp(-f*(i - j)^2)*(i < j)"}}, r"w\[\d\] and w\[\d\] at f=0, but that"),
        ({"a": {"b": "f", "w[1]": "f"}}, r"at f=0.7\d+, since those among a, b, w\[1\] contradict"),
        ({"a": {"c": "1"}}, "unknown spectrum 'c'"),
        ({"w[i]": {"w[i+1]": "0.3"}}, r"unknown spectrum 'w\[4\]'"),
        ({"a": {"a": "0.5"}}, "with itself is 1"),
        ({"w[i]": {"w[i]": "0.5"}}, "with itself is 1"),
        ({"w[i]": {"w[j]": "exp(-f i)"}}, "no operator between 'f' and '1'"),
        ({"a": "0.5"}, "expected the other spectrum"),
        ({"a": {"b": "exp(-omega)"}}, "must be a formula in f"),
        ({"a": {"b": "exp(-r*f)"}}, "cannot be random"),
        ({"a": {"b": "x"}}, "cannot depend on a state"),
    ],
)
def test_refusals(coherence, message):
    model = STILL | {
        "parameters": {"r": "uniform(1, 2)"},
        "indices": {"i": "1..3", "j": "1..3"},
        "spectra": {"a": PINK, "b": PINK, "w[i]": PINK},
        "coherence": coherence,
    }
    with pytest.raises(InputError, match=message):
        run(model=model)
