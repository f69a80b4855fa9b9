"""Whole fits, against posteriors that are known, and all that a run can do with one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from support import ROOT, assert_same_bits, command, model_file, summary_in

from gcm.runner import InputError, load, plot, run, sweep
from gcm.runner.jobs.fitting.journal import FileJournal

DRIFTING = {
    "parameters": {"mu": "normal(0, 2)"},
    "states": {"x": 0},
    "drift": {"x": "mu"},
    "diffusion": {"W": {"x": 1}},
    "measurements": {"y": "x"},
}
TIMES = np.arange(1.0, 41)
WALK = (0.5 + np.random.default_rng(0).standard_normal(40)).cumsum()
DATA = {"time": TIMES, "y": WALK}


def assert_posterior(fit, name, mean, std):
    found = fit["parameters"][name]
    assert abs(found["mean"] - mean) < 4.5 * found["stderr"] + 2 * abs(found["step_error"])
    assert found["std"] == pytest.approx(std, rel=0.12)


def test_a_drift_its_evidence_and_its_forecast_in_closed_form():
    observables = {"q": "x > 28", "area": "integral(1)", "when": "first(t > 45.5)"}
    found = run(model=DRIFTING | {"observables": observables}, data=DATA, t_end=50)
    fit, variance = found.summary["fit"], 1 / (40 + 1 / 4)
    assert (fit["met"], fit["filter"], found.time[0], found.time[-1]) == (True, "gaussian", 40, 50)
    assert_posterior(fit, "mu", mean := WALK[-1] * variance, variance**0.5)
    ends = stats.norm(mean, variance**0.5).interval(0.95)
    assert fit["parameters"]["mu"]["interval"] == pytest.approx(ends, abs=0.04)
    evidence = stats.multivariate_normal(cov=np.eye(40) + 4).logpdf(np.diff(WALK, prepend=0))
    assert abs(fit["log_evidence"] - evidence) < 4.5 * fit["log_evidence_stderr"]
    later, answers = stats.norm(WALK[-1] + 10 * mean, (10 + 100 * variance) ** 0.5), found.summary
    q = answers["observables"]["q"]
    assert abs(q["mean"] - later.sf(28)) < 4 * q["stderr"]
    assert answers["observables"]["area"]["mean"] == pytest.approx(10)
    assert answers["observables"]["when"]["mean"] == pytest.approx(45.5)
    assert found.prediction[-1, 0, ::2] == pytest.approx(later.interval(0.95), abs=1.5)


def test_two_modes_of_a_decay_with_no_noise_and_a_step_that_is_too_long():
    model = {
        "parameters": {"a": "normal(0.3, 1)"},
        "states": {"x": 5},
        "drift": {"x": "-a^2*x^2/5"},
        "measurements": {"y": "normal(x, 0.05)"},
    }
    y = 5 / (1 + TIMES) + 0.05 * np.random.default_rng(1).standard_normal(40)
    a = np.linspace(-2, 2, 8001)
    density = stats.norm(5 / (1 + np.outer(a**2, TIMES)), 0.05).pdf(y).prod(axis=1)
    density *= stats.norm(0.3, 1).pdf(a)
    mass, first, second = (integrate.trapezoid(density * a**k, a) for k in range(3))
    fit = run(model=model, data={"t": TIMES, "y": y}).summary["fit"]
    assert fit["met"] and fit["filter"] == "none" and fit["dt"] < 1
    assert_posterior(fit, "a", first / mass, (second / mass - (first / mass) ** 2) ** 0.5)
    assert fit["log_evidence"] == pytest.approx(np.log(mass), abs=0.7)
    kept = run(model=model, data={"t": TIMES, "y": y}, dt=0.5).summary
    assert (kept["dt"], kept["fit"]["met"], kept["fit"]["cause"]) == (0.5, False, "step")


@pytest.mark.slow
def test_a_rate_of_events_by_particles_and_a_dose_that_is_not_given_again():
    model = {
        "parameters": {"r": "gamma(2, 1)"},
        "states": {"n": 0, "dose": 0},
        "drift": {"n": 0, "dose": 0},
        "events": {
            "arrival": {"rate": "r", "set": {"n": "n + 1"}},
            "given": {"when": "t > 2.5", "set": {"dose": "dose + 1"}},
        },
        "measurements": {"y": "normal(n, 0.05)"},
    }
    counts = np.random.default_rng(0).poisson(1.5, 12).cumsum()
    found = run(model=model, data={"t": TIMES[:12], "y": counts}, t_end=14, reference="none")
    posterior = stats.gamma(2 + counts[-1], scale=1 / 13)
    assert found.summary["fit"]["filter"] == "particle"
    assert_posterior(found.summary["fit"], "r", posterior.mean(), posterior.std())
    final = found.summary["final"]
    assert final["dose"]["mean"] == 1
    assert abs(final["n"]["mean"] - counts[-1] - 2 * posterior.mean()) < 4 * final["n"]["stderr"]


def test_a_wrong_model_and_a_parameter_that_the_data_say_nothing_of():
    model = DRIFTING | {"parameters": {"mu": "normal(0, 2)", "idle": "uniform(0, 1)"}}
    found = run(model=model, data=DATA).summary
    assert [each["determined"] for each in found["fit"]["parameters"].values()] == [False, True]
    assert "do not determine idle" in found["notes"][0]
    wave = {"time": np.arange(1, 201), "y": 20 * np.sin(np.arange(200) / 10)}
    fit = run(model=model, data=wave).summary["fit"]
    assert fit["cause"] == "misfit" and "correlation" in fit["reason"]


def test_a_sweep_compares_evidences():
    table = sweep(
        model=DRIFTING, data=DATA, parameters={"mu": ["normal(0.5, 1)", "normal(3, 0.2)"]}
    )
    assert table.table[0]["log_evidence"] > table.table[1]["log_evidence"] + 10


@pytest.mark.slow
def test_the_example_its_files_threads_a_resumed_fit_and_a_repeat(monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    line = "model=examples/beam.yaml data=examples/beam.csv fit=[k,c,e,sigma,s] t_end=110"
    said = command(f"{line} out=whole").stdout
    assert "Fitted to 400 rows" in said and "exceeds = " in said
    for name, truth in {"k": 4, "c": 0.3, "e": 1, "sigma": 1, "s": 0.05}.items():
        found = summary_in("whole")["fit"]["parameters"][name]
        assert abs(found["mean"] - truth) < 4 * found["std"] < 3 * truth
    page = Path("whole/report.html").read_text()
    assert all(f"{name}.png" in page for name in ("fit", "residuals", "posterior", "pairs"))
    assert plot(load("whole"), "fit").axes[0].get_ylabel() == "deflection"

    put, kept = FileJournal.put, []

    def put_and_stop(journal, key, values):
        put(journal, key, values)
        kept.append(key)
        if len(kept) == 40:
            raise KeyboardInterrupt

    monkeypatch.setattr(FileJournal, "put", put_and_stop)
    with pytest.raises(KeyboardInterrupt):
        run(repeat="whole", out="stopped", threads=1, plots=False)
    (journal,) = Path("stopped/.partial").glob("checkpoint_fit*")
    journal.write_bytes(journal.read_bytes()[:-100])  # as a kill would leave it
    shutil.rmtree("examples")
    command("--repeat whole out=stopped plots=false")
    assert "39 rounds of the fit done" in Path("stopped/gcm-run.log").read_text()
    assert_same_bits("whole", "stopped")
    again = run(model="whole/fitted.yaml", parameters={}, t_end=1, reference="none", ensemble=4000)
    k = summary_in("whole")["fit"]["parameters"]["k"]
    drawn = again.parameter_values[:, again.parameter.index("k")]
    assert abs(drawn.mean() - k["mean"]) < 4.5 * k["std"] / len(drawn) ** 0.5


@pytest.mark.slow
def test_an_untrusted_fit_exits_4():
    model_file("t,y\n" + "".join(f"{k},{50 * (k % 2)}\n" for k in range(1, 60)), "zigzag.csv")
    model_file(str(DRIFTING))
    done = command("model=model.yaml data=zigzag.csv plots=false", status=4)
    assert "Do not rely on this fit" in done.stdout


def test_a_table_as_a_spreadsheet_saves_it():
    model_file(
        "Gauge 7\nYear;other;Y [m]\n1990;1;0,5\n1991;2;\n1993,5;3;NA\n1995;4;2,25\n1996;5;\n",
        "d.csv",
    )
    found = run(model=DRIFTING, data={"file": "d.csv", "time": "Year"}, t_start=1989)
    assert list(found.data_time) == [1990, 1991, 1993.5, 1995]
    np.testing.assert_array_equal(found.data[:, 0], [0.5, np.nan, np.nan, 2.25])
    assert_posterior(found.summary["fit"], "mu", 2.25 / 6.25, 1 / 6.25**0.5)


@pytest.mark.parametrize(
    "table, changes, settings, said",
    [
        ("t,y\n1,1\n3,2\n2,3\n", {}, {}, "line 4: time runs backwards"),
        ("t,z\n1,1\n2,2\n", {}, {}, "unknown column 'y'"),
        ("t,y\n1,1\n2,x7\n3,1\n4,1\n", {}, {}, "line 3 has 'x7'"),
        ("t,y\n1,1\n2,2.5\n", {"measurements": {"y": "poisson(exp(x))"}}, {}, r"line 3 \(t=2\)"),
        ("t,y\n0,7\n1,2\n", {}, {}, r"cannot produce line 2 \(t=0\)"),
        ("t,y\n1,1\n2,2\n", {}, {"t_start": 1.5}, "comes before the start"),
        ("t,y\n1,1\n2,2\n", {"measurements": None}, {}, "has no `measurements`"),
        ("t,y\n1,1\n2,2\n", {"measurements": {"y": "x + normal(0, 1)"}}, {}, "the whole value"),
        ("t,y\n1,1\n2,2\n", {"parameters": {"mu": 1}}, {}, "nothing is unknown"),
        ("t,y\n1,1\n2,2\n", {"parameters": {"mu": 0}}, {"fit": "mu"}, "tells no size"),
        ("t,y\n1,1\n2,2\n", {"diffusion": None}, {}, "needs an error in y"),
        ("t,y\n1,1\n2,2\n", {"drift": {"x": "mu - x(t - 1)"}}, {}, "spectra or delays"),
        ("t,y\n1,1\n2,2\n", {}, {"filter": "particle"}, "needs an error in y"),
        ("t,y\n1,1\n2,2\n", {}, {"tolerance": 0.1}, "ask that of fitted.yaml"),
        ("t,y\n1,1\n2,2\n", {}, {"shards": 2}, "leave shards out"),
        ("t,y\n1,1\n2,2\n", {}, {"dt": 1e-8}, "limit is 1e"),
        ("t,y\n1,1\n2,2\n", {}, {"budget": 1e4}, "do not take one scout"),
        ("", {}, {"data": None, "fit": "mu"}, "is read only with data"),
    ],
)
def test_refusals(table, changes, settings, said):
    model_file(table, "data.csv")
    with pytest.raises(InputError, match=said):
        run(model=DRIFTING | changes, **{"data": "data.csv"} | settings)


@pytest.mark.parametrize(
    "drift, spacing, gain",
    [
        ("mu*(1 + 0.8*cos(2*pi*t))", 8, lambda t: t),
        ("mu*(mod(t, 1) < 1/3)", 1, lambda t: t / 3),
        ("where(10.3 < t < 10.34, 100*mu, 0)", 1, lambda t: 4.0 * (t > 10)),
    ],
)
def test_a_formula_in_t_that_the_rows_pass_over(drift, spacing, gain):
    times = spacing * TIMES[:20]
    y = gain(times) + np.random.default_rng(0).standard_normal(20)
    model = DRIFTING | {"drift": {"x": drift}, "diffusion": None}
    model["measurements"] = {"y": "normal(x, 1)"}
    found = run(model=model, data={"t": times, "y": y}).summary["fit"]["parameters"]["mu"]
    variance = 1 / (gain(times) @ gain(times) + 1 / 4)
    assert abs(found["mean"] - variance * gain(times) @ y) < 0.5 * variance**0.5
    assert run(model=model, data={"t": times, "y": y}, dt=1).summary["fit"]["cause"] == "step"


@pytest.mark.slow
def test_the_last_state_keeps_both_signs_that_the_data_allow():
    model = {
        "parameters": {"s": "uniform(0.1, 0.3)"},
        "states": {"x": "normal(0, 1)"},
        "drift": {"x": "x - x^3"},
        "diffusion": {"W": {"x": "s"}},
        "measurements": {"y": "normal(x^2, 0.3)"},
        "observables": {"q": "x > 0"},
    }
    y = 1 + 0.35 * np.random.default_rng(0).standard_normal(15)
    q = run(model=model, data={"t": TIMES[:15], "y": y}).summary["observables"]["q"]
    assert abs(q["mean"] - 0.5) < 4 * q["stderr"] < 0.15


@pytest.mark.slow
def test_exact_prices_far_apart_are_too_skewed_for_the_gaussian_filter():
    prices = np.exp((0.3 * np.random.default_rng(0).standard_normal(200)).cumsum())
    model = {"parameters": {"s": "lognormal(-1, 0.5)"}, "states": {"x": 1}}
    model |= {"drift": {"x": "s^2/2*x"}, "diffusion": {"W": {"x": "s*x"}}}
    found = run(model=model | {"measurements": {"y": "x"}}, data={"t": range(1, 201), "y": prices})
    assert found.summary["fit"]["cause"] in ("filter", "misfit")
