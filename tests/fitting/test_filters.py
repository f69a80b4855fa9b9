"""The filters' log-likelihoods, against Kalman's filter, closed forms and SciPy's densities."""

import numpy as np
import pytest
from scipy import linalg, stats

from gcm.models.files import model_with
from gcm.models.fitting.data import Data
from gcm.runner.kernel.method import Method
from gcm.runner.numerics.fit.filters import Way
from gcm.runner.numerics.fit.likelihood import Likelihood
from gcm.runner.numerics.fit.problem import Problem
from gcm.runner.numerics.fit.sampler import log_mean

AT_REST = {"states": {"x": 0}, "drift": {"x": 0}}


def log_likelihoods(model, times, values, way, points):
    data = Data(np.array(times, float), np.reshape(values, (len(times), -1)).astype(float))
    problem = Problem(model_with(model, {}, "model"), data, Method("ml", "additive"), 0, 1e12)
    likelihood = Likelihood(problem, 2, lambda done: None)
    return likelihood(way, np.reshape(points, (-1, 1)).astype(float))[1] + problem.log_constant


def kalman(k, times, values):
    """Of the oscillator below, with Van Loan's exact step."""
    A, Q = np.array([[0, 1], [-k, -0.5]]), np.diag([0, 1.0])
    mean, covariance, total = np.array([1.0, 0]), np.diag([0.25, 0]), 0
    for gap, row in zip(np.diff(times, prepend=0), values, strict=True):
        blocks = linalg.expm(gap * np.block([[-A, Q], [0 * A, A.T]]))
        step = blocks[2:, 2:].T
        mean, covariance = step @ mean, step @ covariance @ step.T + step @ blocks[:2, 2:]
        for h, error, datum in zip(np.array([[1, 0], [-k, 1]]), (0.4, 1), row, strict=True):
            if not np.isnan(datum):
                variance = h @ covariance @ h + error**2
                total += stats.norm(h @ mean, variance**0.5).logpdf(datum)
                gain = covariance @ h / variance
                mean = mean + gain * (datum - h @ mean)
                covariance = covariance - variance * np.outer(gain, gain)
    return total


def test_both_filters_against_kalman_with_gaps_and_uneven_times():
    model = {
        "parameters": {"k": "lognormal(0, 1)"},
        "states": {"x": "normal(1, 0.5)", "v": 0},
        "drift": {"x": "v", "v": "-k*x - 0.5*v"},
        "diffusion": {"W": {"v": 1}},
        "measurements": {"a": "normal(x, 0.4)", "b": "normal(v - k*x, 1)"},
    }
    rng = np.random.default_rng(0)
    times, values = rng.uniform(0.2, 1, 20).cumsum(), 0.7 * rng.standard_normal((20, 2))
    values[rng.random(values.shape) < 0.3] = np.nan
    found = log_likelihoods(model, times, values, Way("gaussian", 6), [-1, 0, 1])
    truths = [kalman(k, times, values) for k in np.exp([-1, 0, 1])]
    assert found == pytest.approx(truths, abs=2e-3)
    noisy = log_likelihoods(model, times, values, Way("particle", 4, 256), np.zeros(200))
    ratios = np.exp(noisy - truths[1])
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.15


def test_the_gaussian_filter_has_the_variance_of_noise_that_a_spread_state_multiplies():
    model = {
        "parameters": {"s": "0.5 + normal(0, 1)"},
        "states": {"x": "normal(0, 1)"},
        "drift": {"x": 0},
        "diffusion": {"W": {"x": "s*x"}},
        "measurements": {"y": "x"},
    }
    (found,) = log_likelihoods(model, [2], [1.5], Way("gaussian", 10), [0])
    assert found == pytest.approx(stats.norm(0, np.exp(0.25)).logpdf(1.5), abs=1e-3)


def test_copies_of_a_particle_have_events_of_their_own():
    """A Poisson process that is seen so well that its counts are known."""
    model = AT_REST | {
        "parameters": {"r": "2 + normal(0, 1)"},
        "events": {"arrival": {"rate": "r", "set": {"x": "x + 1"}}},
        "measurements": {"y": "uniform(x - 0.5, x + 0.5)"},
    }
    counts = np.random.default_rng(0).poisson(2, 15)
    noisy = log_likelihoods(
        model, range(1, 16), counts.cumsum(), Way("particle", 0, 512), [0] * 200
    )
    truth = stats.poisson(2).logpmf(counts).sum()
    assert abs(np.exp(log_mean(noisy) - truth) - 1) < 4 * stats.sem(np.exp(noisy - truth)) < 0.4


def test_each_law_against_scipy():
    laws = {
        "normal(a, 2)": stats.norm(1.5, 2),
        "lognormal(a, 0.5)": stats.lognorm(0.5, scale=np.exp(1.5)),
        "exponential(a)": stats.expon(scale=1.5),
        "gamma(a, 2)": stats.gamma(1.5, scale=2),
        "gamma(mean=a, cov=0.1)": stats.gamma(100, scale=0.015),
        "weibull(a, 2)": stats.weibull_min(1.5, scale=2),
        "gumbel(a, 2)": stats.gumbel_r(1.5, 2),
        "beta(a, 0.3)": stats.beta(1.5, 0.3),
        "uniform(0, a)": stats.uniform(0, 1.5),
    }
    measurements = {f"y{k}": law for k, law in enumerate([*laws, "poisson(a)"])}
    model = AT_REST | {"parameters": {"a": "normal(1.5, 1)"}, "measurements": measurements}
    values = [[0.3] * len(laws) + [0], [0.9] * len(laws) + [4]]
    truth = sum(law.logpdf([0.3, 0.9]).sum() for law in laws.values())
    found = log_likelihoods(model, [1, 2], values, Way("none"), [0, -2])
    assert found[0] == pytest.approx(truth + stats.poisson(1.5).logpmf([0, 4]).sum(), abs=1e-6)
    assert found[1] == -np.inf
