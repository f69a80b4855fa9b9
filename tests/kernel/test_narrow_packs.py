"""A long run of few paths steps only a part of a pack. Its paths are those of a whole pack."""

import numpy as np
import pytest

from gcm.runner import run
from gcm.runner.numerics import plan

pytestmark = pytest.mark.slow

WALLED = {
    "parameters": {"k": "uniform(1, 2)"},
    "states": {"x": 0.5},
    "drift": {"x": "sin(3*x) - k*erf(x)"},
    "diffusion": {"W": {"x": "exp(-x^2)"}},
    "walls": {"x": [0, 1]},
    "events": {"kick": {"rate": 2, "set": {"x": "x/2"}}},
    "dt": 0.05,
}
TWO_NOISES = {"states": {"x": 1, "y": 0}, "drift": {"x": "y - x^3", "y": "cos(t) - x"}, "dt": 0.05}
TWO_NOISES["diffusion"] = {"U": {"x": 0.3, "y": 0.1}, "W": {"y": 0.4}}
LOADED = {
    "spectra": {"u": {"density": 0.1, "band": [0, 1]}},
    "states": {"x": 0, "v": 0},
    "drift": {"x": "v", "v": "u - 0.5*v - x"},
    "diffusion": {"W": {"v": 0.3}},
    "dt": 0.02,
}
CASES = {
    "the defaults": (3, {}),
    "idle lanes": (2, {}),
    "idle lanes with two noises": (1, {"model": TWO_NOISES}),
    "a load": (1, {"model": LOADED}),
    "a delay": (2, {"model": "delayed_feedback", "t_end": 10}),
    "eight": (7, {"scheme": "ml"}),
    "sixteen": (9, {"scheme": "ml"}),
    "implicit": (1, {"scheme": "gciml", "model": "duffing_holmes"}),
    "watches": (4, {"model": "shear_building", "correction": "parabolic"}),
    "impacts": (2, {"model": "vibro_impact", "t_end": 10}),
    "walls and jumps": (2, {"model": WALLED}),
}


@pytest.mark.parametrize(("paths", "settings"), CASES.values(), ids=CASES)
def test_the_noise_is_the_same_and_the_paths_agree_to_rounding(paths, settings, monkeypatch):
    settings = {"t_end": 2, "reference": "none", "ensemble": paths} | settings
    whole = run(**settings)
    monkeypatch.setattr(plan, "_WORTH_NARROWING_STEPS", 1)
    narrow = run(**settings)
    np.testing.assert_array_equal(narrow.wiener, whole.wiener)
    for name in "trajectories", "log_z", "observable_trajectories", "mean", "alive":
        if name in whole:
            size = np.abs(whole[name]).max(initial=0)
            np.testing.assert_allclose(narrow[name], whole[name], 1e-6, 1e-6 * size, err_msg=name)


def test_one_long_path_has_the_stationary_variance():
    model = {"states": {"x": 0}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": "sqrt(2)"}}}
    result = run(model=model, ensemble=1, dt=0.02, t_end=10_000, reference="none")
    x = result.trajectories[0, 1:, 0]  # ten correlation times apart
    assert abs(np.mean(x * x) - 1) < 4 * (2 / len(x)) ** 0.5
