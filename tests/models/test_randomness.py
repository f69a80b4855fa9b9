"""Random parameters and starts, and correlated noise."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_same_bits, command, model_from

from benchmarks.equations import heston_call
from gcm.models.structure import structure
from gcm.runner import InputError, run

DECAY = {"parameters": {"k": "uniform(0.5, 1.5)"}, "states": {"x": 1}, "drift": {"x": "-k*x"}}
DECAY |= {"dt": 0.1, "t_end": 2}
THREE = {"parameters": {"rho": 0.5}, "states": {"a": 0, "b": 0, "c": 0}, "dt": 0.5, "t_end": 1}
THREE |= {
    "drift": {"a": 0, "b": 0, "c": 0},
    "diffusion": {"A": {"a": 1}, "B": {"b": 1}, "C": {"c": 1}},
}


@pytest.mark.parametrize("sampling", ["random", "sobol"])
@pytest.mark.parametrize("scheme", ["gceml", "gciml"])
def test_a_random_rate(scheme, sampling):
    model = DECAY | {"exact": {"x": "exp(-k*t)"}}
    result = run(model=model, scheme=scheme, sampling=sampling, ensemble=8192, reference="exact")
    assert abs(result.mean[-1, 0] - (math.exp(-1) - math.exp(-3)) / 2) < 4 * result.stderr[-1, 0]
    assert result.summary["error"]["x"]["strong"] < 1e-7


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_each_law_and_what_is_shared(sampling):
    parameters = {"k": "lognormal(1, 0.5)", "twice": "2*k"}
    states = {"a": "k", "b": "twice", "c": "1 + exponential(2)", "d": "normal(0, 1) - normal(0, 1)"}
    model = {"parameters": parameters, "states": states, "drift": dict.fromkeys(states, 0)}
    settings = {"dt": 1, "t_end": 1, "ensemble": 4096, "store": {"paths": "all"}}
    a, b, c, d = run(model=model, sampling=sampling, **settings).trajectories[:, -1].T
    assert b == pytest.approx(2 * a)
    for values, law in (
        (np.log(a), stats.norm(1, 0.5)),
        (c, stats.expon(1, 2)),
        (d, stats.norm(0, 2**0.5)),
    ):
        assert stats.kstest(values, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("rho", [0.5, -1, 1])
def test_the_noises_have_their_correlations(rho):
    model = THREE | {"correlation": {"A": {"B": "rho", "C": 0.3}, "C": {"B": "0.3*rho"}}}
    model["exact"] = {"a": "A", "b": "B", "c": "C"}
    settings = {"ensemble": 20_000, "store": {"paths": "all"}, "reference": "exact"}
    result = run(model=model, parameters={"rho": rho}, **settings)
    expected = [[1, rho, 0.3], [rho, 1, 0.3 * rho], [0.3, 0.3 * rho, 1]]
    assert np.cov(result.wiener[:, -1].T) == pytest.approx(np.array(expected), abs=4 * 0.01)
    assert result.trajectories == pytest.approx(result.wiener)
    assert result.summary["error"]["b"]["strong"] < 1e-12


def test_a_tilt_is_the_drift_of_the_named_noise():
    model = THREE | {"correlation": {"A": {"B": "rho"}}, "tilt": {"B": 1}}
    result = run(model=model, reference="none")
    assert result.trajectories[:, -1] - result.wiener[:, -1] == pytest.approx(
        np.tile([0, 1, 0], (200, 1))
    )


@pytest.mark.parametrize("rho", [-0.6, 0, 0.5])
def test_hestons_call_has_the_fourier_price(rho):
    settings = {"ensemble": 65536, "sampling": "sobol", "reference": "none"}
    call = run(model="heston", parameters={"rho": rho, "strike": 1.2}, **settings).summary
    found, truth = call["observables"]["call"], heston_call(rho, 1.2)
    assert abs(found["mean"] - truth) < 4 * found["stderr"] + 0.003 * truth


def test_a_changed_correlation_is_the_same_code():
    model = THREE | {"correlation": {"A": {"B": "rho"}}}
    models = [model_from(str(model | {"parameters": {"rho": rho}})) for rho in (0, 0.5, -1)]
    assert structure(models[0]) == structure(models[1]) == structure(models[2])


def test_the_new_names_may_still_be_states_and_parameters():
    model = {
        "parameters": {"count": 2, "erf": 1, "exponential": 3},
        "states": {"first": 1, "mod": 0},
    }
    model |= {
        "drift": {"first": "count*erf", "mod": "exponential"},
        "observables": {"integral": "first"},
    }
    assert run(model=model, dt=1, t_end=1).mean[-1].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (THREE | {"correlation": {"A": {"B": 0.9, "C": 0.9}, "B": {"C": -0.9}}}, "semi-definite"),
        (THREE | {"correlation": {"A": {"B": 1.1}}}, "from -1 to 1"),
        (THREE | {"correlation": {"A": {"B": 0.1}, "B": {"A": 0.2}}}, "remove it"),
        (THREE | {"correlation": {"A": {"D": 0.1}}}, "unknown noise"),
        (DECAY | {"drift": {"x": "normal(0, 1)"}}, "make it a parameter"),
        (DECAY | {"t_end": "k"}, "cannot be random"),
        (DECAY | {"parameters": {"k": "exponential(-1)"}}, "0 or more"),
    ],
)
def test_bad_input(model, message):
    with pytest.raises(InputError, match=message):
        model_from(str(model))


def test_the_moment_equations_are_refused():
    with pytest.raises(InputError, match="random parameters"):
        run(model=DECAY, reference="exact")


def test_a_correlation_matrix_is_the_same_model_as_its_pairs():
    matrix = model_from(str(THREE | {"correlation": [[1, "rho", 0], [0.5, 1, 0], [0, 0, 1]]}))
    pairs = model_from(str(THREE | {"correlation": {"A": {"B": "rho"}}}))
    assert structure(matrix) == structure(pairs)
    assert (matrix.mixing == pairs.mixing).all()


def test_a_correlation_matrix_keeps_the_noises_order_in_a_stored_result():
    matrix = [[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]]
    diffusion = {"C": {"a": 1}, "A": {"b": 1}, "B": {"c": 1}}
    model = THREE | {"diffusion": diffusion, "correlation": matrix}
    first = run(model=model, ensemble=20_000, measure={"covariance": True}, out="a", plots=False)
    assert first.covariance[-1] == pytest.approx(np.array(matrix), abs=4 * 0.01)
    command("--repeat a plots=false out=b")
    assert_same_bits("a", "b")


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.5, 1]], "must be 3 by 3.*'A, B, C'"),
        ([[1], [0.5, 1], [0, 0, 1]], "must be 3 by 3"),
        ([1, 1, 1], "must be 3 by 3"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "row 2, column 1: is 0.4.*symmetric"),
        ([[1, 0, 0], [0, 4, 0], [0, 0, 1]], "row 2, column 2: is 4.*diagonal must be 1"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "semi-definite"),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], "from -1 to 1"),
        ([[1, "a", 0], ["a", 1, 0], [0, 0, 1]], "row 1, column 2: .*cannot depend on a state"),
        (0.5, "or a matrix"),
        ({"A": 0.5}, "the other noise"),
    ],
)
def test_a_bad_correlation_matrix(matrix, message):
    with pytest.raises(InputError, match=message):
        model_from(str(THREE | {"correlation": matrix}))


@pytest.mark.parametrize(
    "laws",
    [
        ("uniform(0.5, 1.5)", "uniform(0, 1)", "uniform(1, 1)", "uniform(-2, 7)"),
        ("normal(1, 0.1)", "normal(0, 1)", "normal(2, 0)"),
        ("lognormal(0, 1)", "lognormal(1, 0.2)"),
        ("exponential(1)", "exponential(3)"),
        ("max(0.1, 2 + normal(0, 1))^2", "max(0, 3 + normal(1, 2))^2"),
    ],
)
def test_a_laws_changed_numbers_are_the_same_code(laws):
    def code(law):
        events = {"jump": {"rate": 1, "set": {"x": law}}} if "max" not in law else {}
        model = DECAY | {"parameters": {"k": law}, "states": {"x": f"2*{law}"}, "events": events}
        return structure(model_from(str(model)))

    assert all(code(law) == code(laws[0]) for law in laws)


def test_changed_bounds_reach_the_code_that_is_shared():
    def drawn(law):
        model = DECAY | {"parameters": {"k": law, "m": "uniform(5, 6)"}, "states": {"x": "k + 0*m"}}
        return run(model=model, reference="none").trajectories[:, 0, 0]

    assert drawn("uniform(2, 5)") == pytest.approx(2 + 3 * drawn("uniform(0, 1)"), rel=1e-14)
