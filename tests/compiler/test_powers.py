"""The products with J that are written out for a model, against SciPy's matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import model_from, one_step

from gcm.runner.compiler.compiled import CompiledModel


def sparse_model(size, rng):
    """Its J has entries of each kind: absent, a number, a parameter, and one that holds a state."""
    kinds = {"0": 0, "0.25": 0.25, "-k": -0.375, "(0.5 + none*x0)": 0.5}
    entries = rng.choice(list(kinds), (size, size), p=[0.55, 0.15, 0.15, 0.15])
    entries[0, -1] = "(0.5 + none*x0)"
    drift = {
        f"x{i}": " + ".join(f"{entry}*x{j}" for j, entry in enumerate(row))
        for i, row in enumerate(entries)
    }
    model = {"parameters": {"k": 0.375, "none": 0}, "states": dict.fromkeys(drift, 0)}
    return model_from(str(model | {"drift": drift})), np.vectorize(kinds.get, [float])(entries)


@pytest.mark.parametrize("scheme", ["gceml", "gcsiml"])
@pytest.mark.parametrize("size", [1, 3, 4, 9])
def test_a_linear_step_is_the_matrix_exponential(size, scheme):
    model, J = sparse_model(size, rng := np.random.default_rng(size))
    assert all(CompiledModel(model).powers_of_J(has_a=scheme == "gcsiml"))
    x = rng.standard_normal((40, size))
    for h in 0.01, 0.5:
        new = one_step(model, scheme, x, np.zeros((40, 0)), h)
        assert new == pytest.approx(x @ expm(h * J).T, abs=1e-7 * h * h)
    long = one_step(model, "gceml", x, np.zeros((40, 0)), h := 4 / np.abs(J).sum(axis=1).max())
    assert long == pytest.approx(x @ expm(h * J).T, rel=1e-6, abs=1e-6)
