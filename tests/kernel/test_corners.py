"""Watches of a record whose samples fall between the steps."""

from pathlib import Path

import numpy as np
import pytest
import rainflow

from gcm.runner import run

pytestmark = pytest.mark.slow

VALUES = [1, -12, 9, -1, 14, -7, 10, -6, 7, -11, 16, -3, 8, 0]
TIMES = np.arange(14.0)
SAWTOOTH = {"reset": {"when": "z > 0.7", "set": {"z": 0}}}


def model_of(observables, **keys):
    rows = "".join(f"{time},{value}\n" for time, value in zip(TIMES, VALUES, strict=True))
    Path("zigzag.csv").write_text(f"time,stress\n{rows}")
    model = {"inputs": {"s": {"file": "zigzag.csv"}}, "states": {"z": 0}, "drift": {"z": 1}}
    return model | {"observables": observables, "t_end": 13} | keys


def finals(model, **settings):
    found = run(**{"model": model, "reference": "none", "ensemble": 1} | settings).summary
    return {name: entry["mean"] for name, entry in found["observables"].items()}


def damage(path):
    return sum(count * size**3 for size, _, count, _, _ in rainflow.extract_cycles(path))


@pytest.mark.parametrize("keys", [{}, {"events": SAWTOOTH}])
@pytest.mark.parametrize("settings", [{"dt": 0.3}, {"dt": 5.5}, {"dt": 1.7, "adapt": 0.1}])
def test_each_watch_sees_the_corners(settings, keys):
    watches = {"cycles": "rainflow(s, 3)", "top": "peak(s)", "met": "ever(s < -11.9)"}
    found = finals(model_of(watches | {"when": "first(s > 15)"}, **keys), **settings)
    assert found == pytest.approx(
        {"cycles": damage(VALUES), "top": 16, "met": 1, "when": 9 + 26 / 27}, rel=1e-9
    )


@pytest.mark.parametrize("dt", [0.3, 0.5])
def test_a_record_passes_through_a_band(dt):
    found = finals(
        model_of({"met": "ever(15.1 < s < 15.2)", "when": "first(15.1 < s < 15.2)"}), dt=dt
    )
    assert found == pytest.approx({"met": 1, "when": 9 + 26.1 / 27}, abs=0.01)


def test_a_record_goes_on_after_a_stop_but_its_cycles_end():
    model = model_of({"top": "peak(s)", "cycles": "rainflow(s, 3)"})
    found = finals(model | {"events": {"end": {"when": "z > 2.5", "stop": True}}}, dt=0.7)
    assert found == pytest.approx({"top": 16, "cycles": damage([1, -12, 9, 4])}, rel=1e-6)


@pytest.mark.parametrize("keys", [{}, {"events": {"idle": {"rate": 2, "set": {"z": "z"}}}}])
@pytest.mark.parametrize("settings", [{"dt": 0.7}, {"dt": 3.3}, {"dt": 0.7, "adapt": 0.1}])
def test_noise_reaches_beyond_a_corner(settings, keys):
    """Between two samples, the highest of z + s is that of a Brownian bridge."""
    random = np.random.default_rng(0)
    ends = VALUES + 4 * np.pad(
        random.standard_normal((400_000, 13)).cumsum(axis=1), [(0, 0), (1, 0)]
    )
    reach = np.diff(ends) ** 2 + 32 * random.standard_exponential((400_000, 13))
    tops = (ends[:, 1:] + ends[:, :-1] + reach**0.5).max(axis=1) / 2
    model = model_of({"top": "peak(z + s)"}, drift={"z": 0}, diffusion={"W": {"z": 4}}, **keys)
    found = finals(model, ensemble=65536, sampling="sobol", **settings)
    assert found["top"] == pytest.approx(tops.mean(), abs=4 * tops.std() / 65536**0.5 / 2)


def test_a_state_is_interpolated_to_the_corner():
    model = model_of({"cycles": "rainflow(s + z, 3)", "top": "peak(s - z)"}, drift={"z": "t/4"})
    truth = {"cycles": damage(VALUES + TIMES**2 / 8), "top": max(VALUES - TIMES**2 / 8)}
    assert finals(model, dt=0.7) == pytest.approx(truth, rel=1e-9)


def test_a_tolerance_and_a_reference_see_them_too():
    model = model_of({"q": "rainflow(s, 3)"})
    assert run(model=model, tolerance="0.5%").observable_mean[-1, 0] == pytest.approx(
        damage(VALUES)
    )
    assert run(model=model, dt=0.3).observable_reference[-1, 0] == pytest.approx(damage(VALUES))


def test_an_event_that_a_corner_would_fire_is_not_missed_in_silence():
    model = model_of({"q": "count(over)"}, events={"over": {"when": "s > 13.9"}})
    assert "event over" in run(model=model, dt=0.3, reference="none").summary["doubt"]
    assert run(model=model, tolerance="1%").observable_mean[-1, 0] == 2
