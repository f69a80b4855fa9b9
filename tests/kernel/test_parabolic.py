"""The correction with the space–time area. Its orders are in the table of test_orders.py."""

import numpy as np
import pytest
from support import CORRECTED

from gcm.runner import run

AREA = {"states": {"x": 0, "area": 0}, "drift": {"x": 0, "area": "x"}, "diffusion": {"W": {"x": 1}}}
LIGHT = {"states": {"x": 0, "v": 0}, "drift": {"x": "v", "v": "-100*x - 0.4*v"}}
LIGHT |= {"diffusion": {"W": {"v": 1}}, "dt": 0.1, "t_end": 10}
FINAL = {"store": {"paths": 0, "points": 2}}


@pytest.mark.parametrize("refine", [2, 7, 16])
def test_the_reference_follows_the_same_increment_and_area(refine):
    """∫∫W dt² has variance 1/20, of which 1/720 is in neither ΔW nor H, and falls as refine⁻⁴."""
    model = AREA | {"states": AREA["states"] | {"z": 0}, "drift": AREA["drift"] | {"z": "area"}}
    settings = {"dt": 1, "t_end": 1, "ensemble": 200_000, "reference": {"refine": refine}}
    result = run(model=model, correction="parabolic", **settings)
    errors, noise = result.summary["error"], 4 * (2 / 200_000) ** 0.5
    assert max(errors["x"]["strong"], errors["area"]["strong"]) < 1e-8
    assert result.std[-1] ** 2 == pytest.approx([1, 1 / 3, 1 / 20 - 1 / 720], rel=noise)
    gap = (errors["z"]["strong"] * result.reference_std[-1, 2]) ** 2
    assert gap == pytest.approx((1 - refine**-4) / 720, rel=noise)


def test_its_increments_are_those_of_the_other_corrections():
    ours, theirs = (run(correction=name, t_end=1) for name in ("parabolic", "additive"))
    np.testing.assert_array_equal(ours.wiener, theirs.wiener)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", CORRECTED)
def test_light_damping_keeps_its_spread_at_six_steps_to_a_period(scheme):
    settings = {"model": LIGHT, "scheme": scheme, "reference": "exact", "ensemble": 100_000} | FINAL
    additive, parabolic = (run(correction=c, **settings).summary for c in ("additive", "parabolic"))
    assert parabolic["error"]["x"]["std"] < 0.001 + 4 / 200_000**0.5 < additive["error"]["x"]["std"]
    assert any("correction=parabolic" in note for note in additive["notes"])
    assert not any("parabolic" in note for note in parabolic["notes"])


def test_the_gyroscope_keeps_its_spread():
    errors = run(model="gyroscope", correction="parabolic", reference="exact", ensemble=50_000)
    assert max(error["std"] for error in errors.summary["error"].values()) < 0.015


def test_a_kubo_oscillator_keeps_its_energy():
    model = {"calculus": "stratonovich", "states": {"x": 1, "y": 0}, "drift": {"x": "-y", "y": "x"}}
    model |= {"diffusion": {"W": {"x": "-y", "y": "x"}}, "observables": {"q": "x^2 + y^2"}}
    settings = {"dt": 0.1, "t_end": 20, "ensemble": 20_000, "reference": "none"}
    energy = run(model=model, correction="parabolic", **settings).summary["observables"]["q"]
    assert abs(energy["mean"] - 1) < 0.001 + 4 * energy["stderr"]


@pytest.mark.parametrize("scheme", CORRECTED)
def test_a_bounded_root(scheme):
    settings = {"model": "cir", "ensemble": 40_000, "reference": "none"} | FINAL
    result = run(scheme=scheme, correction="parabolic", **settings)
    assert abs(result.mean[-1, 0] - 0.1) < 4 * result.stderr[-1, 0] + 0.005


def test_an_input_in_the_noise_and_a_tilt(tmp_path):
    (tmp_path / "ramp.csv").write_text("0,0\n1,3\n")
    model = {"inputs": {"u": "ramp.csv"}, "states": {"x": 0}, "drift": {"x": 0}, "tilt": {"W": 0.3}}
    model |= {"diffusion": {"W": {"x": "u"}}, "observables": {"q": "x^2"}}
    result = run(model=model, correction="parabolic", dt=1, t_end=1, ensemble=100_000)
    assert abs(result.observable_mean[-1, 0] - 3) < 4 * result.observable_stderr[-1, 0]
