"""Runs on the same paths, and the differences between them."""

import math

import pytest
from support import model_from

from gcm.runner.kernel.grid import TimeGrid
from gcm.runner.kernel.method import Method
from gcm.runner.numerics.comparison import estimate_of, paired_difference
from gcm.runner.numerics.ensemble import Ensemble
from gcm.runner.numerics.plan import Plan


def relaxing(k):
    equation = "states: {x: 1}, drift: {x: -k*x}, diffusion: {W: {x: 1}}"
    return model_from(f"{{parameters: {{k: {k}}}, {equation}}}")


def test_a_parameter_moved_up_and_down_gives_the_slope_of_a_mean():
    variants = {"up": relaxing(1.001), "down": relaxing(0.999)}
    method, grid = Method("ml", "additive"), TimeGrid(2**-5, 1, 2)
    plan = Plan(relaxing(1), method, grid, 4096, variants=variants, is_grouped=True)
    totals = Ensemble(plan, threads=2).run()
    difference = paired_difference(plan, totals, "up", "down")
    slope, stderr = (values[-1, 0] / 0.002 for values in difference[:2])
    assert slope == pytest.approx(-math.exp(-1), abs=4 * stderr)
    assert stderr < estimate_of(plan, totals, "main").stderr[-1, 0]
