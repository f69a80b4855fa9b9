"""A call without `out` writes no file, and gives what a stored run gives."""

import tempfile
from pathlib import Path

import numpy as np
import pytest

from gcm.runner import run
from gcm.runner.results.result import AXES

WALK = {"states": {"x": 0}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": 1}}}
WALK |= {"dt": 0.1, "t_end": 2}
CASES = {
    "the defaults": {},
    "a ragged pack": {"ensemble": 300, "store": {"paths": 45, "points": 7}},
    "no stored paths": {"store": {"paths": 0}, "reference": "none"},
    "weights": {"correction": "weights"},
    "an exact reference": {"model": "geometric_brownian", "reference": "exact"},
    "a tilt": {"model": WALK | {"tilt": {"W": 2}, "observables": {"high": "x > 2"}}},
    "an input": {"model": WALK | {"inputs": {"u": "push.csv"}, "drift": {"x": "u - x"}}},
    "lost paths": {"model": WALK | {"drift": {"x": "x^3"}, "t_end": 4}, "scheme": "ml"},
    "every path lost": {"model": WALK | {"drift": {"x": "9 + x^3"}, "t_end": 9}, "scheme": "ml"},
    "correlation": {"model": "heston"},
    "measures": {"measure": {"distribution": True, "covariance": True, "spectrum": True}},
    "a tolerance": {"model": WALK, "tolerance": "2%", "store": {"points": 11, "paths": 50}},
}


@pytest.mark.slow
@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_it_equals_the_stored_result(settings, monkeypatch):
    Path("push.csv").write_text("t,u\n0,0\n1,1\n2,0\n")
    stored = run(out="stored", plots=False, **settings)
    monkeypatch.delattr(tempfile, "TemporaryDirectory")
    held = run(plots=False, **settings)
    for name in (name for name in AXES if not name.startswith(("input_", "array_"))):
        assert type(getattr(held, name)) is type(getattr(stored, name)), name
        np.testing.assert_array_equal(getattr(held, name), getattr(stored, name), name, strict=True)
    assert held.config | {"out": None} == stored.config | {"out": None}
    assert held.summary | {"seconds": None} == stored.summary | {"seconds": None}
    assert held.versions == stored.versions
    assert [s.at(0.5) for s in held.inputs.values()] == [s.at(0.5) for s in stored.inputs.values()]


def test_a_result_shares_nothing_with_the_next_call():
    first = run()
    mean, alpha = first.mean.copy(), first.config["model"]["parameters"]["alpha"]
    first.mean[:], first.time[:], first.config["model"]["parameters"]["alpha"] = 0, 0, 0
    second = run()
    assert (second.mean == mean).all()
    assert second.time[-1] > 0
    assert second.config["model"]["parameters"]["alpha"] == alpha
