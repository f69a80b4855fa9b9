"""Sobol' sampling: its points, its paths, and its standard errors."""

import numpy as np
import pytest
from scipy import stats
from support import SCHEMES, assert_same_bits, command

from gcm.runner import InputError, load, run
from gcm.runner.kernel.noise import sobol
from gcm.runner.kernel.noise.sobol import directions

WIENER = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}, "t_end": 1}
WELL = WIENER | {"states": {"x": "normal(1, 0.2)"}, "drift": {"x": "x - x^3"}, "dt": 0.1}
WELL["observables"] = {"q": "x^2"}
SOBOL = {"sampling": "sobol", "reference": "none"}


def test_the_directions_give_scipys_points():
    numbers = directions().reshape(-1, 32)[:300]
    numbers = np.array([[int(f"{n:032b}"[::-1], 2) for n in row[:6]] for row in numbers])
    index = np.arange(64) ^ np.arange(64) >> 1  # SciPy goes in Gray's order
    points = np.bitwise_xor.reduce((index[:, None, None] >> np.arange(6) & 1) * numbers, axis=2)
    np.testing.assert_array_equal(points / 2**32, stats.qmc.Sobol(300, scramble=False).random(64))


def test_each_scrambling_is_a_net():
    model = WIENER | {"states": {"x": "uniform(0, 1)"}}
    result = run(model=model, dt=0.5, ensemble=32 * 256, store={"paths": "all"}, **SOBOL)
    start, end = result.trajectories[:, 0, 0], stats.norm.cdf(result.wiener[:, -1, 0])
    for lane in 0, 13, 31:
        for cells in (256, 1), (16, 16), (1, 256):
            counts = np.histogram2d(start[lane::32], end[lane::32], cells, [(0, 1)] * 2)[0]
            assert (counts == 1).all()


@pytest.mark.parametrize(("dt", "noises"), [(0.3, 1), (0.007, 1), (0.05, 40)])
def test_the_increments_are_independent_normals(dt, noises):
    model = WIENER | {"diffusion": {f"W{j}": {"x": 1} for j in range(noises)}}
    result = run(model=model, dt=dt, ensemble=8192, store={"paths": "all"}, **SOBOL)
    z = np.diff(result.wiener, axis=1) / np.sqrt(np.diff(result.time))[:, None]
    z = z.reshape(8192, -1)[:, :200]
    # Within a scrambling, a few pairs of high dimensions go together; across them they must not.
    errors = np.array([z[lane::32].T @ z[lane::32] / 256 for lane in range(32)]) - np.eye(
        z.shape[1]
    )
    assert np.abs(errors.mean(axis=0) / stats.sem(errors)).max() < stats.t.isf(1e-8, 31)
    assert np.sqrt(np.mean(errors.mean(axis=0) ** 2)) < 1.2 / 8192**0.5
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"ensemble": 1000}, {"correction": "weights"}, {"model": WELL | {"tilt": {"W": 0.5}}}],
)
def test_standard_errors_are_the_spread_over_seeds(changes):
    settings = {"model": WELL, "sampling": "sobol", "ensemble": 2048, "reference": {"refine": 2}}
    settings |= {"store": {"paths": 0, "points": 2}} | changes
    runs = [run(seed=seed, **settings).summary["observables"]["q"] for seed in range(40)]
    for value, error in ("mean", "stderr"), ("error", "noise"):
        spread = np.std([found[value] for found in runs], ddof=1)
        claimed = np.sqrt(np.mean([found[error] ** 2 for found in runs]))
        assert spread == pytest.approx(claimed, rel=4 / np.sqrt(2 * 39))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_removes_variance_and_keeps_the_mean(scheme):
    settings = {"scheme": scheme, "ensemble": 8192, "t_end": 2, "reference": "none"}
    plain, even = (run(sampling=name, **settings) for name in ("random", "sobol"))
    assert (even.stderr[-1] < plain.stderr[-1] / 10).all()
    assert (np.abs(even.mean[-1] - plain.mean[-1]) < 4 * plain.stderr[-1]).all()


@pytest.mark.slow
def test_paths_do_not_depend_on_the_ensemble_the_threads_or_the_shards():
    line = "sampling=sobol t_end=1 plots=false"
    said = command(f"{line} ensemble=50 out=small").stdout
    assert "power of two" in said
    for threads in 1, 3:
        command(f"{line} ensemble=65536 threads={threads} out={threads}")
    assert_same_bits("1", "3")
    command(f"-m {line} ensemble=65536 shards=2 out=sharded")
    np.testing.assert_array_equal(load("small").trajectories, load("sharded").trajectories[:50])
    assert load("sharded").stderr == pytest.approx(load("1").stderr, rel=1e-6)


def test_kushner_is_refused():
    with pytest.raises(InputError, match="scramblings"):
        run(correction="kushner", sampling="sobol")


def test_direction_numbers_other_than_the_known_ones_are_refused(monkeypatch):
    monkeypatch.setattr(sobol, "_CHECKSUM", "another table")
    with pytest.raises(InputError, match="sampling=random"):
        directions.__wrapped__()
