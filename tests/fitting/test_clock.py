"""`t_start`, and what an input does `between` its samples."""

import math

import numpy as np
import pytest
from scipy import stats
from support import model_file

from gcm.runner import InputError, run


def test_all_times_are_on_the_users_clock():
    model_file("t,u\n100,0\n110,10\n", "ramp.csv")
    model = {
        "parameters": {"g": 1},
        "inputs": {"u": "ramp.csv"},
        "states": {"x": 0, "late": 0, "y": 0},
        "history": {"x": "t - 100"},
        "drift": {"x": 1, "late": "x(t - 1)", "y": "g*u + t"},
        "observables": {"when": "first(x > 2.5)", "mean": "average(t, 102)", "end": "y + 0*t_end"},
        "t_start": 100,
        "t_end": 104,
        "dt": 0.125,
    }
    found = run(model=model, ensemble=1, slopes="g", out="first", plots=False)
    assert (found.time[0], found.time[-1], found.summary["t_end"]) == (100, 104, 104)
    assert found.mean[-1] == pytest.approx([4, 4, 8 + 408])
    assert found.observable_mean[-1, :2] == pytest.approx([102.5, 103], abs=0.05)
    assert found.summary["slopes"]["end"]["g"]["value"] == pytest.approx(8)
    assert list(found.inputs["u"].times) == [100, 110]
    assert run(repeat="first").mean == pytest.approx(found.mean)
    assert run(repeat="first", t_start=101, slopes=None).mean[-1, 0] == pytest.approx(3)
    with pytest.raises(InputError, match="is not after t_start"):
        run(model=model, t_end=50)


def test_a_rare_passage_by_a_date():
    model = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}}
    model["observables"] = {"q": "first(x > 4.5) < 2001"}
    found = run(model=model, t_start=2000, t_end=2002, tolerance=0.1).summary
    assert found["observables"]["q"]["mean"] == pytest.approx(2 * stats.norm.sf(4.5), rel=0.2)


@pytest.mark.parametrize("between", ["linear", "smooth", "hold"])
def test_between(between):
    times = np.arange(13) * 0.25
    np.savetxt("wave.csv", np.column_stack([times, np.sin(times)]), header="t u", comments="")
    model = {"inputs": {"u": {"file": "wave.csv", "between": between}}}
    model |= {"states": {"x": 0}, "drift": {"x": "u"}}
    truths = {
        "linear": np.trapezoid(np.sin(times[:9]), dx=0.25),
        "smooth": 1 - math.cos(2),
        "hold": 0.25 * np.sin(times[:8]).sum(),
    }
    dt = 1 / 256 if between == "smooth" else 0.25
    assert run(model=model, dt=dt, t_end=2, ensemble=1).mean[-1, 0] == pytest.approx(
        truths[between], abs=1e-4
    )
