"""What a model file can say, against closed forms and SciPy."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.integrate import solve_ivp
from support import CORRECTED, SCHEMES, command, model_file, summary_in

from gcm.runner import load, run


def assert_mean(result, column, expected, bias=0.0):
    final = (result.summary["final"] | result.summary["observables"])[column]
    assert abs(final["mean"] - expected) < 4 * final["stderr"] + bias


@pytest.mark.parametrize(("calculus", "mean"), [("stratonovich", np.exp(0.5)), ("Itô", 1)])
def test_calculus(calculus, mean):
    model = {"states": {"x": 1}, "drift": {"x": 0}, "diffusion": {"W": {"x": "x"}}}
    result = run(model=model | {"calculus": calculus}, dt=1 / 32, t_end=1, ensemble=1e5)
    assert_mean(result, "x", mean)


@pytest.mark.parametrize("scheme", CORRECTED)
def test_the_coin_stands_in_for_the_levy_area(scheme):
    model = {"states": {"x": 0, "y": 0}, "drift": {"x": 0, "y": 0}, "observables": {"yy": "y^2"}}
    model["diffusion"] = {"W1": {"x": 1}, "W2": {"y": "x"}}
    result = run(model=model, scheme=scheme, dt=0.25, t_end=1, ensemble=4e5, reference="none")
    assert_mean(result, "yy", 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_square_root_process_stays_within_its_bounds(scheme):
    result = run(model="cir", scheme=scheme, ensemble=4e5, reference="none")
    assert result.summary["lost_paths"] == 0
    assert 0 <= result.trajectories.min() < 1e-12
    if scheme == "iml":
        assert "stick at a bound" in result.summary["notes"][0]
    else:
        assert [result.mean[-1, 0], result.std[-1, 0]] == pytest.approx([0.1, 0.281], rel=0.03)


FRICTION = {
    "states": {"x": 1, "v": 0},
    "drift": {"x": "v", "v": "-x - 0.3*sign(v)"},
    "diffusion": {"W": {"v": 0.1}},
    "dt": 0.02,
    "t_end": 8,
}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("model", ["bouc_wen", FRICTION], ids=["bouc_wen", "friction"])
def test_models_that_are_not_smooth(model, scheme):
    summary = run(model=model, scheme=scheme, ensemble=500).summary
    assert summary["lost_paths"] == 0
    assert summary["error"]["x"]["mean"] < (0.03 if scheme in CORRECTED else 0.25)


@pytest.mark.parametrize("scheme", ["siml", "iml", "gcsiml", "gciml"])
def test_a_stiff_start(scheme):
    model = {"states": {"x": 100}, "drift": {"x": "-x^3"}, "diffusion": {"W": {"x": 1}}}
    result = run(model=model, scheme=scheme, dt=0.1, t_end=10, ensemble=5000, reference="none")
    assert result.summary["lost_paths"] == 0
    assert result.std[-1, 0] == pytest.approx(0.6914, rel=0.1)  # of the density e^(−x⁴/2)


@pytest.mark.slow
def test_an_implicit_step_with_no_solution_is_reported():
    model_file("{states: {x: 1}, drift: {x: x^2}, dt: 0.5, t_end: 0.5}")
    done = command("model=model.yaml scheme=siml reference=none out=run", status=3)
    assert "no solution" in done.stdout
    assert summary_in("run")["lost_paths"] == 200


@pytest.mark.parametrize("scheme", ["gcsiml", "gciml"])
def test_a_mass_under_dry_friction_stops_where_it_should(scheme):
    model = FRICTION | {"states": {"x": 2, "v": 0}, "diffusion": {}}
    result = run(model=model, scheme=scheme, dt=0.01, t_end=100, ensemble=1, reference="none")
    x = result.mean[:, 0]  # each half cycle takes 0.6 off: 2, −1.4, 0.8, −0.2
    assert x[-1] == pytest.approx(-0.2, abs=0.01)
    assert x[-1] == pytest.approx(x[200], abs=1e-6)


@pytest.mark.parametrize("scheme", ["siml", "gciml"])
def test_robertsons_stiff_reactions(scheme):
    drift = {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    model = {"states": {"a": 1, "b": 0, "c": 0}, "drift": drift}
    result = run(model=model, scheme=scheme, dt=0.1, t_end=40, ensemble=1, reference="none")
    assert result.mean[-1] == pytest.approx([0.7158, 9.185e-6, 0.2842], rel=0.01)


def test_an_observable_that_is_not_finite_is_named():
    model = {"states": {"x": 1}, "drift": {"x": "cos(t) - 1"}, "observables": {"p": "peak(log(x))"}}
    summary = run(model=model, dt=0.5, t_end=3).summary
    assert summary["observables"]["p"]["mean"] is None
    assert "observable p is not finite" in summary["notes"][0]


def test_a_pole_is_not_taken_for_a_jump():
    model = {"states": {"x": 0.1}, "drift": {"x": "-1/x"}, "dt": 0.1, "t_end": 0.1}
    assert run(model=model, scheme="siml", reference="none").summary["lost_paths"] == 200


def test_lost_paths_are_nan_and_left_out():
    model = {"states": {"x": "normal(0, 2)"}, "drift": {"x": "-x^3"}, "dt": 0.2, "t_end": 4}
    result = run(model=model, scheme="ml", reference="none")
    x = result.trajectories[:, :, 0]
    lost = np.isnan(x)
    assert 0 < lost[:, -1].sum() == result.summary["lost_paths"] < 200
    assert (np.diff(lost.astype(int)) >= 0).all()
    assert (result.alive == (~lost).sum(axis=0)).all()
    assert result.mean[:, 0] == pytest.approx(np.nanmean(x, axis=0))
    assert "biased" in result.summary["notes"][0]


def test_random_starts():
    model = {"states": {"a": "normal(1, 2)", "b": "uniform(-1, 3)", "c": "normal(0, 1)"}}
    model |= {"drift": {"a": "-a", "b": "a", "c": 0}, "diffusion": {"W": {"c": 1}}}
    settings = {"dt": 0.5, "t_end": 1, "ensemble": 20_000, "store": {"paths": "all"}}
    result = run(model=model, reference="exact", **settings)
    start = result.trajectories[:, 0].T
    assert stats.kstest(start[0], stats.norm(1, 2).cdf).pvalue > 1e-3
    assert stats.kstest(start[1], stats.uniform(-1, 4).cdf).pvalue > 1e-3
    correlations = np.corrcoef([*start, result.wiener[:, 1, 0]]) - np.eye(4)
    assert np.abs(correlations).max() < 4 / np.sqrt(20_000)
    variances = [4 / np.e**2, 4 / 3 + 4 * (1 - 1 / np.e) ** 2, 2]
    assert result.reference_std[-1] ** 2 == pytest.approx(variances)


def test_second_order_without_noise_agrees_with_scipy():
    path = model_file("""
        parameters: {k: 3}
        second_order:
          coordinates: [u1, u2]
          mass: [[2, 0.5], [0.5, 1]]
          damping: [[0.2, -0.1], [-0.1, 0.1]]
          stiffness: [[2*k, -k], [-k, k*(1 + u2^2)]]
          force: [0, cos(t)]
        states: {u1: 0.5}
    """)

    def slope(t, y):
        u, v = y[::2], y[1::2]
        K = np.array([[8, -4], [-4, 4 * (1 + u[1] ** 2)]])
        force = [0, np.cos(t)] - np.array([[0.2, -0.1], [-0.1, 0.1]]) @ v - K @ u
        return np.column_stack([v, np.linalg.solve([[2, 0.5], [0.5, 1]], force)]).ravel()

    result = run(model=path, parameters={"k": 4}, dt=0.001, t_end=5, reference="none")
    exact = solve_ivp(slope, (0, 5), [0.5, 0, 0, 0], t_eval=result.time, rtol=1e-10, atol=1e-12)
    assert result.state == ["u1", "u1_dot", "u2", "u2_dot"]
    assert result.mean == pytest.approx(exact.y.T, abs=1e-5)
    assert (result.std == 0).all()


def test_second_order_noise_is_divided_by_the_mass():
    system = {"coordinates": ["u"], "mass": [2], "damping": [3], "stiffness": [5]}
    model = {"second_order": system | {"noise": {"W": [0.7]}}}
    result = run(model=model, dt=0.02, t_end=20, ensemble=20_000, reference="exact")
    A, noise = np.array([[0, 1], [-2.5, -1.5]]), np.diag([0, 0.35**2])
    stationary = np.sqrt(np.diag(linalg.solve_continuous_lyapunov(A, -noise)))
    assert result.reference_std[-1] == pytest.approx(stationary)
    assert result.std[-1] == pytest.approx(stationary, rel=4 / np.sqrt(2 * 20_000))


def test_peak_and_ever_see_every_step():
    model = {"states": {"x": 0}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": 1}}}
    model["observables"] = {"top": "peak(abs(x))", "failed": "ever(x > 1)", "energy": "x^2/2"}
    whole, sparse = (
        run(watch="steps", model=model, dt=0.01, t_end=2, store={"points": n}) for n in ("all", 3)
    )
    x = whole.trajectories[:, :, 0]
    expected = [np.maximum.accumulate(v, axis=1) for v in (np.abs(x), x > 1)] + [x**2 / 2]
    expected = np.stack(expected, axis=2)
    assert whole.observable_trajectories == pytest.approx(expected)
    assert sparse.observable_mean == pytest.approx(expected.mean(axis=0)[::100])
    assert sparse.observable_stderr == pytest.approx(stats.sem(expected)[::100])


def test_a_chain_of_20_masses_runs_under_every_scheme():
    ends = ["0", *(f"u{i}" for i in range(20)), "0"]
    springs = [f"(({b} - {a}) + ({b} - {a})^3)" for a, b in itertools.pairwise(ends)]
    system = {"coordinates": ends[1:-1], "damping": [0.1] * 20}
    system["force"] = [f"{right} - {left}" for left, right in itertools.pairwise(springs)]
    system["noise"] = {"W": [0.3] + [0] * 19}
    model = {"second_order": system, "states": {"u0": 0.5}, "dt": 0.02, "t_end": 2}
    for scheme in SCHEMES:
        summary = run(model=model, scheme=scheme, ensemble=64).summary
        assert summary["lost_paths"] == 0
        assert summary["error"]["u1"]["strong"] < (0.01 if scheme in CORRECTED else 0.1)


def test_a_model_file_works_from_any_folder_and_in_a_sweep():
    text = "{parameters: {λ: 1}, states: {x: 1}, drift: {x: -λ*x}, dt: 0.25, t_end: 1}"
    model_file(text, "my models/decay.yml")
    command("-m 'model=my models/decay.yml' model.parameters.λ=1,2 plots=false out=sweep")
    for rate, job in enumerate(summary_in("sweep")["jobs"], start=1):
        assert job["model"] == "decay"
        assert load(f"sweep/{job['dir']}").mean[-1, 0] == pytest.approx(np.exp(-rate))


def test_a_config_dir_comes_before_the_built_in_models():
    model_file("{states: {mine: 1}, drift: {mine: -mine}, dt: 1, t_end: 1}", "own/model/cir.yaml")
    command("model=cir --config-dir own plots=false out=run")
    assert load("run").state == ["mine"]


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {"k": "normal(1, 0.5)"}},
        {"parameters": {"k": 1}, "events": {"idle": {"rate": 3, "set": {"x": "x"}}}},
        {"parameters": {"k": 1}, "spectra": {"u": {"density": 1, "band": [0, 1]}}},
    ],
)
@pytest.mark.parametrize("observables", [{}, {"top": "peak(x)"}])
def test_paths_that_are_not_stored_have_their_own_weights(keys, observables):
    model = {"states": {"x": 0}, "drift": {"x": "k"}, "diffusion": {"W": {"x": 1}}, "dt": 0.1}
    model |= keys | {"tilt": {"W": 0.3}, "observables": observables, "t_end": 1}
    settings = {"model": model, "reference": "none", "ensemble": 4000}
    found, stored = run(**settings), run(**settings, store={"paths": "all"})
    assert abs(found.mean[-1, 0] - 1) < 4 * found.stderr[-1, 0]
    assert found.summary["observables"] == stored.summary["observables"]
