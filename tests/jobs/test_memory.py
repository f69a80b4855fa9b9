"""The check of memory, against what a run really allocates."""

import tracemalloc

import pytest

from gcm.runner import InputError, run
from gcm.runner.jobs import machine


def model_of(states):
    names = [f"x{i}" for i in range(states)]
    ones = dict.fromkeys(names, 1)
    return {"states": ones, "drift": {x: f"-{x}" for x in names}, "diffusion": {"W": ones}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "states", "times", "paths"),
    [
        ("distribution", 3, 1000, 128),
        ("distribution", 3, 1000, 1024),
        ("covariance", 1, 40_000, 1024),
        ("covariance", 12, 4000, 1024),
        ("spectrum", 12, 2000, 256),
    ],
)
def test_a_run_is_refused_with_less_memory_than_it_takes(
    monkeypatch, measure, states, times, paths
):
    settings = {"model": model_of(states), "dt": 0.01, "ensemble": paths, "reference": "none"}
    settings |= {"measure": {measure: True}, "store": {"points": times + 1, "paths": 0}}
    settings |= {"threads": 1, "plots": False}
    run(t_end=0.2, out="warm", **settings)  # so that imports and compiling are not counted
    tracemalloc.start()
    try:
        run(t_end=0.01 * times, out="measured", **settings)
        taken = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(machine, "memory_bytes", lambda: taken)
    with pytest.raises(InputError, match=r"lower store\.points"):
        run(t_end=0.01 * times, out="refused", **settings)
