"""The generator, the normals, and the promise that a path depends on its seed and number alone."""

import ctypes
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import SCHEMES

from gcm.runner import run
from gcm.runner.compiler.language import from_bits, lane_words
from gcm.runner.compiler.loader import routine_address
from gcm.runner.compiler.records import Integers, Rows, rows
from gcm.runner.kernel.noise import philox
from gcm.runner.kernel.noise.philox import random_words

WIENER = {"states": {"x": 0, "y": 0}, "drift": {"x": 0, "y": 0}}
WIENER["diffusion"] = {"U": {"x": 1}, "W": {"y": 1}}


def words(given: Integers, out: Rows):
    first, second = random_words(given[0], lane_words() + given[1], given[2], given[3], given[4])
    out[0], out[1] = from_bits(first), from_bits(second)


@pytest.mark.parametrize(
    ("key", "counter", "published"),  # the known answers of Salmon et al.'s Random123
    [
        (0, [0] * 4, "6627e8d5e169c58dbc57ac4c9b00dbd8"),
        (-1, [0xFFFFFFFF] * 4, "408f276d41c83b0ea20bc7c66d5451fd"),
        (
            0x299F31D0A4093822,
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            "d16cfe0994fdcceb5001e42024126ea1",
        ),
    ],
)
def test_philox_gives_the_published_words(key, counter, published):
    identity = repr([Path(name).read_bytes() for name in (__file__, philox.__file__)])
    address = routine_address(identity, words)
    given, out = np.array([key, *counter], np.int64), rows(2)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2)(address)(given.ctypes.data, out.ctypes.data)
    assert "".join(f"{word:016x}" for word in out.view(np.uint64)[:, 0]) == published


def normals(seed):
    """By path, step and noise."""
    settings = {"dt": 1, "t_end": 500, "ensemble": 4000, "store": {"paths": "all"}}
    result = run(model=WIENER, scheme="ml", reference="none", seed=seed, **settings)
    return np.diff(result.wiener, axis=1)


@pytest.fixture(scope="module")
def z():
    return normals(0)


def test_moments(z):
    for power, exact, second in (1, 0, 1), (2, 1, 3), (3, 0, 15), (4, 3, 105), (6, 15, 10395):
        assert abs(np.mean(z**power) - exact) < 4 * np.sqrt((second - exact**2) / z.size)


def test_distribution_and_tails(z):
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    for level in 2, 3, 4, 4.5:
        for side in z > level, z < -level:
            assert stats.binomtest(side.sum(), z.size, stats.norm.sf(level)).pvalue > 1e-4


def test_independence(z):
    pairs = [(z[lag:], z[:-lag]) for lag in (1, 2, 32, 128)]
    pairs += [(z[:, lag:], z[:, :-lag]) for lag in (1, 2, 3)]
    pairs += [(z[..., 0], z[..., 1]), (z[:500, :, 0], z[:500, :, 0].T[::-1])]
    neighbour = normals(1)
    pairs += [(z, neighbour), (z[1:], neighbour[:-1]), (z[:, 2:], neighbour[:, :-2])]
    for a, b in pairs:
        for f in lambda v: v, np.square:
            assert abs(np.corrcoef(f(a).ravel(), f(b).ravel())[0, 1]) < 4 / np.sqrt(a.size)


@pytest.mark.parametrize("refine", [2, 7, 16])
def test_the_bridge_follows_the_same_path_with_the_right_roughness(refine):
    """The corrected step takes ∫W dt by the trapezoidal rule, whose variance shows the parts."""
    model = {"states": {"x": 0, "area": 0}, "drift": {"x": 0, "area": "x"}}
    model["diffusion"] = {"W": {"x": 1}}
    settings = {"dt": 1, "t_end": 1, "ensemble": 200_000, "reference": {"refine": refine}}
    result = run(model=model, **settings)
    assert result.summary["error"]["x"]["strong"] < 1e-14
    variance = 1 / 3 - 1 / (12 * refine**2)
    assert result.reference_std[-1, 1] ** 2 == pytest.approx(variance, rel=4 * (2 / 200_000) ** 0.5)


@pytest.mark.parametrize(
    ("scheme", "correction"), [("gciml", "additive"), ("gceml", "weights"), ("gceml", "kushner")]
)
def test_threads_do_not_change_a_bit(scheme, correction):
    settings = {"scheme": scheme, "correction": correction, "ensemble": 3000, "t_end": 2}
    one, *others = (run(threads=threads, **settings) for threads in (1, 2, 5))
    for other in others:
        for name in "mean", "std", "stderr", "ess", "trajectories", "weights", "error_stderr":
            np.testing.assert_array_equal(one[name], other[name])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_path_is_the_same_in_any_ensemble(scheme):
    small, large = (run(scheme=scheme, ensemble=n, reference="none") for n in (37, 5000))
    np.testing.assert_array_equal(small.trajectories, large.trajectories[:37])


def test_a_path_has_the_same_noise_under_any_scheme_and_reference():
    first, second = run(scheme="ml", reference="none"), run(scheme="gciml", correction="weights")
    np.testing.assert_array_equal(first.wiener, second.wiener)


def test_the_reference_does_not_change_the_run():
    runs = [run(reference=name, t_end=1) for name in ("none", "fine", "paper")]
    for other in runs[1:]:
        np.testing.assert_array_equal(runs[0].trajectories, other.trajectories)
