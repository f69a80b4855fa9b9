"""Indexed models against hand-written ones, and against their modes."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io, linalg, sparse
from support import assert_same_bits, command, model_file

from gcm.runner import run

pytestmark = pytest.mark.slow


def test_the_same_numbers_as_by_hand():
    common = {"dt": 0.05, "t_end": 2}
    indexed = common | {
        "parameters": {"k": [3, 2]},
        "indices": {"i": "1..2"},
        "define": {"u[0]": 0, "F[i]": "k[i]*(u[i] - u[i-1])^3", "F[3]": 0},
        "states": {"u[i]": "i", "v[i]": 0},
        "drift": {"u[i]": "v[i]", "v[i]": "F[i+1] - F[i] - v[i]"},
        "diffusion": {"W[i]": {"v[i]": 0.1}},
    }
    by_hand = common | {
        "states": {"a": 1, "b": 2, "p": 0, "q": 0},
        "drift": {"a": "p", "b": "q", "p": "2*(b - a)^3 - 3*a^3 - p", "q": "-2*(b - a)^3 - q"},
        "diffusion": {"U": {"p": 0.1}, "W": {"q": 0.1}},
    }
    ours, theirs = (run(model=model, reference="none") for model in (indexed, by_hand))
    np.testing.assert_allclose(ours.trajectories, theirs.trajectories, atol=1e-11)
    data = ours.to_xarray()
    assert data["v_trajectories"].dims == ("path", "time", "i")
    np.testing.assert_array_equal(data["v_std"].sel(i=2), ours.std[:, 3])


def ring_rates(n):
    return 2 - 2 * np.cos(2 * np.pi * np.arange(n) / n)


def field(key, coupling, indices, q):
    """dx = (coupling − x) dt + dW. A mode whose coupling has the rate r relaxes at 1 + r."""
    model = {"indices": indices, "states": {f"x[{key}]": 0}, "dt": 0.02, "t_end": 0.5}
    model |= {"drift": {f"x[{key}]": f"{coupling} - x[{key}]"}, "observables": {"q": q}}
    return model | {"diffusion": {f"W[{key}]": {f"x[{key}]": 1}}}


def ring(n):
    coupling = f"x[mod(i + 1, {n})] + x[mod(i - 1, {n})] - 2*x[i]"
    return field("i", coupling, {"i": f"0..{n - 1}"}, "mean(x[i]^2 for i)"), ring_rates(n)


AROUND = "x[mod(i+1, 6), j] + x[mod(i-1, 6), j] + x[i, mod(j+1, 6)] + x[i, mod(j-1, 6)] - 4*x[i, j]"
GRID = field("i, j", AROUND, {"i": "0..5", "j": "0..5"}, "mean(x[i, j]^2 for i, j)")
MEAN = field("i", "3*(mean(x[j] for j) - x[i])", {"i": "1..20", "j": "1..20"}, "mean(x[i]^2 for i)")


@pytest.mark.parametrize(
    "model, rates, settings",
    [
        (*ring(40), {"scheme": "gciml"}),
        (*ring(610), {"sampling": "sobol"}),  # too large for dense matrices
        (GRID, np.add.outer(ring_rates(6), ring_rates(6)), {"scheme": "gcsiml"}),
        (MEAN, np.array([0] + [3] * 19), {}),
    ],
    ids=["ring", "large ring", "grid", "mean field"],
)
def test_against_the_modes(model, rates, settings):
    found = run(model=model, ensemble=1024, reference="none", **settings).summary["observables"][
        "q"
    ]
    truth = np.mean(-np.expm1(-(1 + rates)) / (2 + 2 * rates))
    assert abs(found["mean"] - truth) < 4 * found["stderr"] + 0.002 * truth


def test_reordering_the_band_changes_no_step():
    """One implicit Euler step, on a ring whose own order would fill the band."""
    model, _ = ring(40)
    model |= {"states": {"x[i]": "sin(i^2)"}, "diffusion": {}}
    result = run(model=model, scheme="siml", dt=0.5, ensemble=1, reference="none")
    shift = np.roll(np.eye(40), 1, 0)
    matrix = np.eye(40) - 0.5 * (shift + shift.T - 3 * np.eye(40))
    np.testing.assert_allclose(result.mean[1], np.linalg.solve(matrix, result.mean[0]), atol=1e-12)


def test_a_frame_from_files_matches_its_modes_and_repeats_without_them():
    masses = np.array([2, 1.5, 1.5, 1])
    stiffness = 40 * (np.diag([2, 2, 2, 1]) - np.eye(4, k=1) - np.eye(4, k=-1))
    io.mmwrite("K.mtx", sparse.coo_matrix(stiffness), symmetry="symmetric")
    np.savetxt("m.csv", masses, header="mass", comments="")
    np.save("M.npy", np.diag(masses))
    model_file("""
        parameters: {K: {file: K.mtx}, m: {file: m.csv}}
        indices: {i: 1..4, j: 1..4}
        second_order:
          coordinates: u[i]
          mass: {file: M.npy}
          stiffness: K
          damping: 0.02*K[i, j] + 0.8*m[i]*(i == j)
          noise:
            W: -m[i]
        observables: {square[i]: u[i]^2}
        dt: 0.02
        t_end: 20
    """)
    said = command("model=model.yaml tolerance=2% targets=square out=first").stdout
    assert "square[4] = " in said and "largest of 4" in said and Path("first/families.png").exists()
    squares, shapes = linalg.eigh(stiffness, np.diag(masses))
    damping = np.diag(0.02 * squares + 0.8)
    matrix = np.block([[np.zeros((4, 4)), np.eye(4)], [-np.diag(squares), -damping]])
    noise = np.append(np.zeros(4), shapes.T @ masses)
    modal = linalg.solve_continuous_lyapunov(matrix, -np.outer(noise, noise))[:4, :4]
    for name in "K.mtx", "m.csv", "M.npy":
        Path(name).unlink()
    again = run(repeat="first", out="again", plots=False)
    assert_same_bits("first", "again")
    for target, truth in zip(
        again.summary["tolerance"]["targets"].values(),
        np.diag(shapes @ modal @ shapes.T),
        strict=True,
    ):
        assert abs(target["value"] - truth) < target["step"] + 2 * target["sampling"]
