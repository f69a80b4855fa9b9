"""A long run has its stages and its model compiled into one routine. Its paths stay the same."""

import numpy as np
import pytest

from gcm.runner import run
from gcm.runner.compiler import loader
from gcm.runner.kernel import assembly
from gcm.runner.numerics import plan

pytestmark = pytest.mark.slow

STIFF = {  # its steps need the matrices, which are a fallback, but only on some paths
    "states": {"x": "normal(0, 3)"},
    "drift": {"x": "-x^3"},
    "diffusion": {"W": {"x": 1}},
    "dt": 0.05,
}
EXPLODING = STIFF | {"states": {"x": "normal(0, 0.5)"}, "drift": {"x": "x^3"}}
THREE = {
    "parameters": {"k": "uniform(1, 2)"},
    "states": {"x": 1, "y": 0, "z": 0.5},
    "drift": {"x": "y - x^3", "y": "cos(t) - k*x", "z": "tanh(x) - z"},
    "diffusion": {"U": {"x": "0.3*y"}, "W": {"y": 0.4, "z": "0.2*x"}},
    "observables": {"top": "peak(x)", "out": "ever(z > 0.8)", "area": "integral(y^2)"},
    "dt": 0.05,
}
SPIKING = {
    "states": {"v": 0},
    "drift": {"v": "v^2 + 1"},
    "diffusion": {"W": {"v": 0.5}},
    "events": {"spike": {"when": "v > 30", "set": {"v": -30}}},
    "dt": 0.02,
}
CASES = {
    "the defaults": {"reference": "fine"},
    "implicit": {"scheme": "gciml", "model": "duffing_holmes"},
    "Sobol'": {"correction": "parabolic", "sampling": "sobol"},
    "weights": {"correction": "weights"},
    "watches and areas": {"model": THREE},
    "a fallback": {"model": STIFF, "scheme": "gciml"},
    "lost paths": {"model": EXPLODING, "scheme": "ml"},
    "a load": {"model": "buoy"},
    "a delay": {"model": "delayed_feedback"},
    "spikes, with a fallback": {"model": SPIKING},
    "halving, with a fallback": {"model": SPIKING, "adapt": 0.05},
    "one path": {"ensemble": 1},
    "two paths with impacts": {"model": "vibro_impact", "t_end": 10, "ensemble": 2},
}


@pytest.fixture
def specialise(monkeypatch):
    """Returns the list of the routines' addresses, once every run counts as long."""
    addresses = []

    def recorded(*arguments):
        addresses.append(loader.specialised_address(*arguments))
        return addresses[-1]

    def begin():
        monkeypatch.setattr(plan, "_WORTH_SPECIALISING", 1)
        monkeypatch.setattr(plan, "_WORTH_NARROWING_STEPS", 1)
        monkeypatch.setattr(assembly, "specialised_address", recorded)
        return addresses

    return begin


@pytest.mark.filterwarnings("ignore:.*lost")
@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_the_noise_is_the_same_and_the_paths_agree(settings, specialise):
    settings = {"t_end": 2, "reference": "none", "ensemble": 300} | settings
    general = run(**settings)
    addresses = specialise()
    special = run(**settings)
    assert addresses
    assert all(addresses)
    np.testing.assert_allclose(special.wiener, general.wiener, rtol=0, atol=1e-14)
    for name in "trajectories", "log_z", "observable_trajectories", "mean", "alive":
        if name in general:
            size = np.nanmax(np.abs(general[name]), initial=0)
            np.testing.assert_allclose(
                special[name], general[name], 1e-8, 1e-8 * size, err_msg=name
            )


def test_other_numbers_need_no_other_code(specialise):
    addresses = specialise()
    settings = {"reference": "none", "sampling": "sobol", "t_end": 1}
    run(**settings, ensemble=256)
    first = set(addresses)
    run(**settings, ensemble=1024, seed=3, dt=0.01, **{"model.parameters.alpha": 2})
    assert set(addresses) == first


def test_threads_change_no_bit(specialise):
    specialise()
    one, two = (run(reference="none", ensemble=1000, t_end=1, threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one.mean, two.mean)
    np.testing.assert_array_equal(one.trajectories, two.trajectories)
