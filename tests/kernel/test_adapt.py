"""Steps that halve themselves, and the warning where fixed ones are too long."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from support import CORRECTED, assert_same_bits, command, model_file, refusal, summary_in

from gcm.runner import InputError, load, run, sweep

MOTOR = {"states": {"i": 0, "w": 0}, "observables": {"q": "peak(i)"}, "t_end": 60, "dt": 2}
MOTOR["drift"] = {"i": "(24 - i - 0.1*w)/0.002", "w": "(0.1*i - 0.002*w)/0.0002"}
WELL = {"states": {"x": 30}, "drift": {"x": "-x^3"}, "diffusion": {"W": {"x": 1}}}
WELL |= {"observables": {"q": "x^2"}, "t_end": 6, "dt": 0.5}
WIENER = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}, "t_end": 1}


def answer(model, **settings):
    settings = {"adapt": True, "reference": "none", "store": {"paths": 0}} | settings
    return run(model=model, **settings).summary["observables"]["q"]


def assert_near(found, truth, bias):
    assert abs(found["mean"] - truth) < 4 * found["stderr"] + bias * abs(truth)


def inrush():
    A = np.array([[-500, -50], [500, -10]])
    rest = -np.linalg.solve(A, [12000, 0])
    return max((rest - linalg.expm(A * t) @ rest)[0] for t in np.linspace(0, 0.02, 2001))


@pytest.mark.parametrize("scheme", CORRECTED)
def test_a_transient_far_shorter_than_the_step_is_followed(scheme):
    summary = run(model=MOTOR, scheme=scheme, adapt=True, ensemble=1, reference="none").summary
    assert summary["observables"]["q"]["mean"] == pytest.approx(inrush(), rel=1e-3)
    assert summary["steps"] < summary["steps_tried"] < 300
    assert summary["doubt"] is None


@pytest.mark.parametrize("scheme", CORRECTED)
def test_fixed_steps_that_miss_it_are_named(scheme):
    assert "adapt=true" in run(model=MOTOR, scheme=scheme, ensemble=1).summary["doubt"]


def test_an_offset_does_not_hide_it():
    model = MOTOR | {"states": {"i": 1000, "w": 0}, "observables": {"q": "peak(i) - 1000"}}
    model["drift"] = {name: g.replace("i", "(i - 1000)") for name, g in MOTOR["drift"].items()}
    assert answer(model, ensemble=1)["mean"] == pytest.approx(inrush(), rel=1e-3)


def test_a_long_step_that_is_exact_gets_no_warning():
    assert run(model=MOTOR | {"observables": {"q": "i"}}, ensemble=1).summary["doubt"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"scheme": scheme} for scheme in CORRECTED]
    + [{"correction": "parabolic", "sampling": "sobol"}, {"correction": "weights"}],
)
def test_a_steep_well_reaches_its_gibbs_density(settings):
    moments = [integrate.quad(lambda x, n=n: x**n * math.exp(-(x**4) / 2), 0, 9)[0] for n in (0, 2)]
    found = answer(WELL, ensemble=8192, adapt=2e-4, **settings)
    assert_near(found, moments[1] / moments[0], 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["additive", "parabolic"])
def test_the_halves_have_the_law_of_brownian_motion(correction):
    """A fast state forces many halvings, and the integral of W sees every one of them."""
    model = {"states": {"x": 0, "a": 0, "fast": 0}, "drift": {"x": 0, "a": "x", "fast": "-30*fast"}}
    model |= {"diffusion": {"W": {"x": 1, "fast": 1}}, "dt": 1, "t_end": 1}
    result = run(model=model, adapt=True, correction=correction, ensemble=20_000, reference="none")
    assert result.summary["steps_tried"] > 100
    assert result.std[-1] ** 2 == pytest.approx([1, 1 / 3, 1 / 60], rel=4 * (2 / 20_000) ** 0.5)
    np.testing.assert_allclose(result.trajectories[:, -1, 0], result.wiener[:, -1, 0], atol=1e-12)


def test_a_path_does_not_depend_on_its_pack():
    model = WELL | {"states": {"x": "normal(0, 10)"}, "walls": {"x": [-50, 50]}}
    model["events"] = {"kick": {"rate": 1, "set": {"x": "x + normal(0, 5)"}}}
    model["events"]["trip"] = {"when": "x > 1.2", "set": {"x": -3}}
    model["observables"] = {"top": "peak(-x)", "area": "integral(x)", "when": "first(x < -4)"}
    few, many = (run(model=model, adapt=True, ensemble=n, reference="none") for n in (3, 64))
    assert few.summary["steps_tried"] < many.summary["steps_tried"] / 2
    for name in "trajectories", "observable_trajectories":
        np.testing.assert_allclose(few[name], many[name][:3], rtol=1e-5, atol=1e-5)


def test_the_reference_follows_the_same_paths():
    errors = [
        run(model=WELL, adapt=limit).summary["error"]["x"]["strong"] for limit in (0.04, 1e-3)
    ]
    assert errors[1] < errors[0] / 3 < 0.02


def test_a_closed_form_stays_a_reference():
    model = {"states": {"x": 1}, "drift": {"x": "x"}, "diffusion": {"W": {"x": "x"}}}
    model |= {"exact": {"x": "exp(t/2 + W)"}, "dt": 0.5, "t_end": 1}
    fixed, adapted = (
        run(model=model, adapt=adapt, reference="exact").summary["error"]["x"]["strong"]
        for adapt in (False, 1e-4)
    )
    assert adapted < fixed / 10


@pytest.mark.slow
def test_a_tilt_that_depends_on_the_state_keeps_its_weights_fair():
    model = WIENER | {"drift": {"x": "-4*x"}, "tilt": {"W": "4*x + 1"}, "dt": 0.25}
    model["observables"] = {"q": "x > 1"}
    truth = stats.norm.sf(1 / math.sqrt((1 - math.exp(-8)) / 8))
    assert_near(answer(model, ensemble=100_000, adapt=0.001), truth, 0.02)


@pytest.mark.slow
def test_a_wall_under_a_strong_drift():
    model = WIENER | {"drift": {"x": -5}, "walls": {"x": [0, "inf"]}, "dt": 0.1, "t_end": 2}
    assert_near(answer(model | {"observables": {"q": "x"}}, ensemble=40_000), 0.1, 0.003)


def test_an_input_is_read_at_every_sub_step():
    Path("push.csv").write_text("t,u\n0,0\n0.2,0\n0.3,5\n1,1\n")
    text = "inputs: {u: push.csv}\nstates: {x: 0}\ndrift: {x: u}\nobservables: {q: x}\nt_end: 1"
    found = answer(str(model_file(text)), dt=1, adapt=1e-4, ensemble=1)
    assert found["mean"] == pytest.approx(0.25 + 2.1, rel=1e-3)


def test_a_rate_with_a_sharp_start():
    model = {"states": {"x": 0}, "drift": {"x": 0}, "observables": {"q": "count(shock)"}}
    model |= {"events": {"shock": {"rate": "1/(t + 0.001)"}}, "dt": 1, "t_end": 10}
    assert_near(answer(model, ensemble=4096, adapt=0.001), math.log(10_001), 0.005)


RINGING = {"states": {"c": "uniform(0.7, 1)", "s": 0}, "drift": {"c": "-s", "s": "c"}}
RINGING |= {"observables": {"q": "ever((c > 0.6)*(s > 0.6))"}, "dt": 0.3, "t_end": 2}


def test_a_joint_test_is_met_only_where_its_parts_are_met_together():
    assert_near(answer(RINGING, ensemble=4096, sampling="sobol"), (1 - 0.6 * 2**0.5) / 0.3, 0.01)
    assert "too long" in run(model=RINGING).summary["doubt"]


def test_halving_does_not_bias_the_crossings_that_chance_decides():
    model = WIENER | {"events": {"hit": {"when": "x > 1", "stop": True}}, "dt": 1}
    model["observables"] = {"q": "count(hit)"}
    assert_near(answer(model, ensemble=200_000), 2 * stats.norm.sf(1), 0)


def test_a_step_that_cannot_be_halved_enough_is_named():
    model = WIENER | {"drift": {"x": "-1e9*x"}, "dt": 1}
    assert "halved often enough" in run(model=model, adapt=True, reference="none").summary["doubt"]


@pytest.mark.slow
def test_threads_shards_and_repeats_keep_the_bits():
    line = "model=vibro_impact adapt=true t_end=2 ensemble=600 store.paths=all plots=false"
    line += " reference.refine=2"
    assert "adapt=0.01" in command(f"{line} threads=1 out=first").stdout
    command("--repeat first/result.h5 out=again")
    command(f"-m {line} shards=3 out=sharded")
    assert_same_bits("first", "again")
    np.testing.assert_array_equal(load("first").trajectories, load("sharded").trajectories)
    assert summary_in("sharded")["steps_tried"] == summary_in("first")["steps_tried"]
    assert "adapt was 0.01" in refusal(f"{line.replace('adapt=true', '')} out=first")


def test_a_sweep_over_the_limit():
    jobs = sweep(model=MOTOR, adapt=[False, 0.1, 0.001], ensemble=1, plots=False).summary["jobs"]
    assert [job["adapt"] for job in jobs] == [False, 0.1, 0.001]
    assert jobs[0]["steps_tried"] < jobs[1]["steps_tried"] < jobs[2]["steps_tried"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheme": "siml"}, "scheme=siml has none; use scheme=gcsiml"),
        ({"correction": "kushner"}, "halve its own step"),
        ({"reference": {"refine": 10}}, "try 16"),
        ({"watch": "steps"}, "watch=steps"),
        ({"adapt": 1}, "must be true, false, or a limit"),
        ({"adapt": "often"}, "must be true, false, or a limit"),
    ],
)
def test_what_cannot_adapt_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        run(model=MOTOR, **{"adapt": True} | settings)


STOPS = {"up": {"when": "x >= 0.01", "stop": True}, "down": {"when": "x <= -0.03", "stop": True}}


@pytest.mark.parametrize(
    "race",
    [
        {"events": STOPS, "observables": {"q": "count(up)"}},
        {"observables": {"q": "first(x > 0.01) < first(x < -0.03)"}},
    ],
)
def test_two_limits_within_the_reach_of_one_step(race):
    model = WIENER | race | {"dt": 0.1}
    assert_near(answer(model, ensemble=8192), 0.75, 0)
    assert "too long" in run(model=model, reference="none").summary["doubt"]


def test_two_walls_within_the_reach_of_one_step():
    model = WIENER | {"drift": {"x": -5}, "walls": {"x": [0, 0.2]}, "dt": 0.1, "t_end": 0.2}
    model["observables"] = {"q": "x"}
    assert_near(answer(model, ensemble=8192), 0.1 - 0.2 / math.expm1(2), 0.005)
    assert "too long" in run(model=model, reference="none").summary["doubt"]


def test_a_large_early_transient_does_not_hide_small_later_ones():
    model = {"states": {"x": 1000}, "drift": {"x": "-1e5*x"}, "dt": 0.1, "t_end": 10}
    model["events"] = {"dose": {"rate": 100, "set": {"x": "x + 1"}}}
    model["observables"] = {"q": "integral(x)"}
    assert_near(answer(model, ensemble=8), (1000 + 1000) / 1e5, 0.02)
