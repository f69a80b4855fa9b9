"""Coefficients that are huge yet finite, or infinite at one point."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CORRECTED

from gcm.runner import run
from gcm.runner.kernel.method import PLAIN_SCHEME


def scalar(drift, noises, start, dt, t_end, **given):
    model = {"states": {"x": start}, "drift": {"x": drift}, "dt": dt, "t_end": t_end}
    model["diffusion"] = {f"W{j}": {"x": f} for j, f in enumerate(noises)}
    given = {"ensemble": 20_000, "reference": "none", "store": {"paths": 0}} | given
    return run(model=model, **given)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", CORRECTED)
@pytest.mark.parametrize(
    ("case", "mean", "std"),
    [
        (("1 - x", ["1", "-sqrt(abs(x))"], 1, 0.01, 5), 1, 1.02),
        ((0, ["sqrt(2*(t + 1e-5))"], 0, 0.1, 1), 0, 1),
        ((0, ["sqrt(max(t - 0.3, 0))"], 0, 0.1, 1), 0, 0.495),
    ],
)
def test_steep_noise(case, mean, std, scheme):
    final = scalar(*case, scheme=scheme).summary["final"]["x"]
    assert abs(final["mean"] - mean) < 4 * final["stderr"] + 0.01
    assert final["std"] == pytest.approx(std, rel=0.04)


@pytest.mark.parametrize("t_end", [1, 1 - 1e-9])
@pytest.mark.parametrize("scheme", PLAIN_SCHEME)
def test_a_bridge_reaches_its_pole(scheme, t_end):
    summary = scalar("(1 - x)/(1 - t)", ["1"], 0, 0.01, t_end, scheme=scheme).summary
    assert summary["lost_paths"] == 0
    assert summary["final"]["x"]["mean"] == pytest.approx(1, abs=0.015)
    assert summary["final"]["x"]["std"] < 0.15  # the last step's noise, √dt
    if t_end == 1:
        assert any("simpler way" in note for note in summary["notes"]) == (scheme != "ml")


@pytest.mark.parametrize("scheme", ["ml", "gceml"])
def test_a_start_beside_the_zero_of_a_root(scheme):
    """d(x²) has the mean (1 + |x|) dt, which for a small t is nearly t + ⅔√(2/π) t^1.5."""
    result = scalar(0, ["1", "sqrt(abs(x))"], 1e-14, 0.001, 0.1, scheme=scheme)
    assert result.std[-1, 0] ** 2 == pytest.approx(0.1 + 0.532 * 0.1**1.5, rel=0.06)


@pytest.mark.parametrize("drift", ["sqrt(abs(x))", "tanh(3000*x)"])
def test_a_steep_drift_is_not_taken_for_growth(drift):
    plain, corrected = (scalar(drift, ["1"], 1e-12, 0.01, 1, scheme=s) for s in ("ml", "gceml"))
    assert corrected.std[-1] == pytest.approx(plain.std[-1], rel=0.05)


def test_kushner_survives_noise_that_sets_in():
    result = scalar("-x", ["sqrt(max(t - 0.3, 0))"], "normal(0, 1)", 0.1, 1, correction="kushner")
    assert result.std[-1, 0] < 1


ROUGH = ["sqrt(abs({}))", "abs({})^0.3", "sqrt(max({}, 0))", "abs({})", "where({} > 0, 1, 0.2)"]
ROUGH += ["max({}, 0)", "sign({0})*abs({0})^0.6"]
ARGUMENTS = ["x", "x - 0.5", "1 - x", "t - 0.3", "t + 1e-9", "x - t", "sin(3*x)"]
rough = st.builds(str.format, st.sampled_from(ROUGH), st.sampled_from(ARGUMENTS))


@pytest.mark.slow
@settings(max_examples=40)
@given(rough, rough, st.sampled_from(["0", "0.5"]), st.sampled_from([0, 1e-10, 0.5, 1]))
def test_a_corrected_scheme_is_never_far_worse_than_its_plain_one(drift, noise, floor, start):
    def final(scheme, dt=0.05):
        case = f"{drift} - x", [floor, f"0.7*{noise}"], start, dt, 1
        result = scalar(*case, scheme=scheme, ensemble=4000, store={"paths": 0, "points": 2})
        return np.array([result.mean[-1, 0], result.std[-1, 0]])

    truth = final("ml", 0.002)
    for scheme in "gceml", "gcsiml":
        plain = np.abs(final(PLAIN_SCHEME[scheme]) - truth).sum()
        assert np.abs(final(scheme) - truth).sum() <= 3 * plain + 0.15 * np.abs(truth).sum() + 0.01


def test_the_report_warns_when_a_few_paths_carry_the_spread():
    notes = scalar(0, ["x"], 1, 0.1, 16, ensemble=1000, reference="fine").summary["notes"]
    assert any("A few paths carry" in note for note in notes)
    assert not any("is zero" in note for note in notes)
    assert not scalar("-x", ["1"], 1, 0.1, 1, ensemble=200).summary["notes"]


def test_a_steep_state_does_not_cost_another_its_correction():
    model = {"states": {"q": 1e-6, "z": 0}, "drift": {"q": "sqrt(abs(q))", "z": "1000*(1 - z)"}}
    result = run(model=model, dt=0.05, t_end=1, reference="none")
    assert result.mean[1:, 1] == pytest.approx(1, abs=1e-6)
    assert result.mean[-1, 0] == pytest.approx(0.501**2, rel=0.1)


def test_a_cusp_does_not_silence_the_noise():
    plain, corrected = (scalar(0, ["1 + sqrt(abs(x))"], 0, dt, 1, scheme=s)
                        for s, dt in (("ml", 0.002), ("gceml", 0.1)))  # fmt: skip
    assert corrected.std[-1] == pytest.approx(plain.std[-1], rel=0.08)


@pytest.mark.parametrize(
    ("drift", "scheme", "is_doubted"),
    [
        ("-50*x - x^3", "gceml", True),
        ("-50*x - x^3", "gcsiml", False),
        ("-50*x - y^3", "gceml", False),
        ("-5*x - x^3", "gceml", False),
    ],
)
def test_the_report_doubts_an_overshoot_just_when_it_spoils_the_answer(drift, scheme, is_doubted):
    model = {"states": {"x": 1, "y": 0.1}, "drift": {"x": drift, "y": "x - y"}}
    settings = {"model": model, "t_end": 1, "reference": "none", "ensemble": 1}
    result, fine = run(scheme=scheme, dt=0.1, **settings), run(dt=1e-3, **settings)
    assert (abs(result.mean[-1, 1] / fine.mean[-1, 1] - 1) > 0.05) == is_doubted
    assert bool(result.summary["doubt"]) == is_doubted
