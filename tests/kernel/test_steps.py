"""Single steps, against values worked out apart from this code."""

import mpmath
import numpy as np
import pytest
from scipy.optimize import fsolve
from support import built_in, model_from, one_step

SCALAR = "{states: {x: 0.5}, drift: {x: 2*x*(1 - x) + cos(t)}, diffusion: {W: {x: x^2/2}}}"
KNOWN = {
    "ml": (-3.037500000, 1.644687500, 0.603378269),
    "siml": (-3.007399683, 1.481605072, 0.598807123),
    "iml": (-3.007096459, 1.486456653, 0.606974885),
    "gceml": (-3.018789017, 1.572952479, 0.605984592),
    "gcsiml": (-3.018761666, 1.574254515, 0.606042355),
    "gciml": (-3.018761337, 1.574270166, 0.605937307),
}


@pytest.mark.parametrize("scheme", KNOWN)
def test_known_values(scheme):
    oscillator = one_step(built_in("duffing_van_der_pol"), scheme, [-3.1, 1], [0.3], 1 / 16)
    scalar = one_step(model_from(SCALAR), scheme, [0.5], [0.3], 1 / 16, t=1)
    assert [*oscillator[0], *scalar[0]] == pytest.approx(KNOWN[scheme], abs=1e-8, rel=0)


def linear_model(J, forcing, shared):
    """dx = (Jx + t·forcing) dt. Unless `shared`, J seems to hold a state, and is not shared."""
    names = [f"x{i}" for i in range(len(J))]
    entries = {f"j{i}_{k}": float(v) for (i, k), v in np.ndenumerate(J)}
    drift = {
        name: " + ".join(f"j{i}_{k}*{x}" for k, x in enumerate(names))
        + f" + b{i}*t"
        + ("" if shared else f" + none*{name}^2")
        for i, name in enumerate(names)
    }
    parameters = entries | {f"b{i}": b for i, b in enumerate(forcing)} | {"none": 0}
    return model_from(
        str({"parameters": parameters, "states": dict.fromkeys(names, 0)} | {"drift": drift})
    )


MATRICES = {
    "small": [[0, 0.01, 0], [-0.3, -0.02, 0.1], [0.05, 0, -0.1]],
    "moderate": [[-1, 2, 0.5], [-3, 0.2, 1], [0.4, -1, -2]],
    "singular": [[0, 1, 0], [0, 0, 1], [0, 0, 0]],
    "badly scaled": [[0, 6e-6, 0], [-2.1e5, -0.018, 0], [0, 1e-3, -0.5]],
    "stiff": [[-1e6, 1e6, 0], [0, -1, 1], [0.5, 0, -0.01]],
    "fast oscillation": [[0, 1, 0], [-900, -0.1, 1], [1, 0, -3]],
    "two states": [[-0.3, 0.9], [-0.8, -0.2]],
    "two states, badly scaled": [[0, 6e-6], [-2.1e5, -0.018]],
    "two states, defective": [[1e-3, 1e4], [0, 1e-3]],
    "two states, stiff": [[0, 1], [-1e3, -1e6]],
    "growing": [[8, 1, 0], [0, 3, 1], [1, 0, -2]],
}


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("name", MATRICES)
def test_a_linear_step_is_the_matrix_exponential(name, shared):
    m = len(J := np.array(MATRICES[name], float))
    forcing, x = [0.3, -0.2, 0.7][:m], [1e-3, -0.5, 2.0][:m]
    whole = np.zeros((m + 2, m + 2))  # of x, t and 1
    whole[:m, :m], whole[:m, m], whole[m, m + 1] = J, forcing, 1
    with mpmath.workdps(50):
        exact = [float(v) for v in mpmath.expm(mpmath.matrix(whole)) * mpmath.matrix([*x, 0, 1])]
    model = linear_model(J, forcing, shared)
    milstein = one_step(model, "siml", x, np.zeros((1, 0)), 1.0)[0]
    new = one_step(model, "gcsiml", x, np.zeros((1, 0)), 1.0)[0]
    assert (np.abs(new - exact[:m]) <= 3e-8 * np.abs(milstein - exact[:m]) + 1e-12).all()


def test_a_long_sparse_step_is_the_matrix_exponential():
    from scipy.linalg import expm

    size = 12
    drift = {
        f"x{i}": f"4*(x{(i + 1) % size} - x{(i - 1) % size}) - x{i}/3 + none*x{i}^2"
        for i in range(size)
    }
    model = model_from(
        str({"parameters": {"none": 0}, "states": dict.fromkeys(drift, 0), "drift": drift})
    )
    J = 4 * (np.roll(np.eye(size), 1, 1) - np.roll(np.eye(size), -1, 1)) - np.eye(size) / 3
    x = np.random.default_rng(0).standard_normal(size)
    assert one_step(model, "gceml", x, np.zeros((1, 0)), 1.0)[0] == pytest.approx(
        expm(J) @ x, abs=1e-7
    )


def test_newton_pivots_where_the_diagonal_vanishes():
    drift = "{a: a + 2*b + b^3, b: 3*a - b, c: a - c}"
    model = model_from(f"{{states: {{a: 0, b: 0, c: 0}}, drift: {drift}}}")
    x = np.random.default_rng(1).uniform(-2, 2, (40, 3))
    new = one_step(model, "siml", x, np.zeros((40, 0)), 1.0)
    for (a, b, c), y in zip(x, new, strict=True):
        root = fsolve(
            lambda y, a=a, b=b: [a + 2 * y[1] + y[1] ** 3, b + 3 * y[0] - 2 * y[1]], [0, 0]
        )
        assert y == pytest.approx([*root, (c + root[0]) / 2], abs=1e-7)


def test_newton_solves_each_state_to_its_own_scale():
    model = model_from("{states: {a: 0, b: 0}, drift: {a: -a^3/1e10, b: -1e30*b^3}}")
    a, b = one_step(model, "siml", [2e5, 2e-15], np.zeros((1, 0)), 1.0)[0]
    assert [a / 1e5, b / 1e-15] == pytest.approx([1, 1], rel=1e-10)  # y + y³ = 2


def test_dry_friction_sticks_at_the_jump():
    model = model_from("{states: {v: 0}, drift: {v: 0.3 - sign(v)}}")
    new = one_step(model, "siml", [[0.05], [-0.1], [0.5]], np.zeros((3, 0)), 0.1)
    assert new[:, 0] == pytest.approx([0, 0, 0.43], abs=1e-9)
