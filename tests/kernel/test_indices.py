"""The kernel, built so that it checks every index."""

import os
import subprocess
import sys

import pytest
from support import command, model_file, summary_in

from gcm.runner.compiler.checks import EXIT_STATUS

pytestmark = pytest.mark.slow

# Three states with noises that do not commute, a root, a random start and a random parameter.
SMOOTH = """
    parameters: {k: "uniform(1, 2)"}
    states: {x: "normal(1, 0.1)", y: 0.5, z: 1}
    drift: {x: "y - x^3", y: "-k*x - 40*y", z: "x - 200*z*abs(z)"}
    diffusion: {a: {x: "0.3*y"}, b: {x: 0.1, y: "0.2*x"}, c: {z: "0.2*sqrt(abs(z))"}}
    observables: {high: "peak(x)", area: "integral(y^2)", when: "min(first(x < 0.9), 1)"}
    dt: 0.125
    t_end: 0.375
"""
EVENTFUL = """
    states: {x: 0.1, v: -1, y: 0.05}
    drift: {x: v, v: "-9.8 - v^3", y: "-y"}
    diffusion: {a: {v: 0.3}, b: {y: 1}}
    walls: {y: [0, 1]}
    events:
      bounce: {when: "x < 0", set: {v: "-0.5*v"}}
      kick: {rate: 3, set: {v: "v + normal(0, 1)", y: "y*uniform(0, 1)"}}
      stop: {when: "y > 0.6", stop: true}
    observables: {both: "ever((x > 0.05)*(y > 0.3))", kicks: "count(kick)", top: "peak(y)"}
    dt: 0.125
    t_end: 0.25
"""
SIGNALLED = """
    spectra: {u: {density: 1, band: [0, 1]}}
    states: {x: 0.1, v: -1}
    history: {x: t}
    drift: {x: v, v: "u - x(t - 0.13) - v(t - 0.2)"}
    diffusion: {a: {v: "0.3 + 0.1*u"}}
    observables: {damage: "rainflow(x + u, 3)"}
    dt: 0.125
    t_end: 0.55
"""
# Slow lines, coherent and lagged loads, jumps that come back, and a record's corners.
CUT = """
    spectra: {u: {density: 1/f^3, band: [0.01, 1]}, w: {density: 1/f^3, band: [0.01, 1]}}
    coherence: {u: {w: exp(-f)}}
    inputs: {s: {file: record.csv}}
    states: {x: 0.1}
    drift: {x: "0.01*(u - w(t - 0.3)) - x(t - 0.13)"}
    diffusion: {a: {x: 0.3}}
    events: {kick: {rate: 4, set: {x: x + 1}}}
    observables: {damage: "rainflow(x + s, 3)", when: "first(x(t - 0.2) > s)"}
    dt: 0.125
    t_end: 0.375
"""
LEAPING = """
    states: {u: 1}
    drift: {u: 1}
    events: {claim: {rate: 9, set: {u: "u - normal(0, 1)"}}, ruin: {when: u < 0, stop: true}}
    observables: {claims: count(claim), area: integral(u), rich: "min(first(u > 2), t_end)"}
    dt: 0.125
    t_end: 0.3
"""
# Late starts, a disturbance that is rescaled, and the ingredients of a formula.
LATE = """
    states: {x: 1}
    drift: {x: "-20*x"}
    diffusion: {a: {x: 0.3}}
    observables:
      exponent: lyapunov(0.2)
      failures: hazard(x < 0.1)
      late: "peak(x, 0.125) + integral(x, 0.2) + rainflow(x, 3, 0.125)"
    dt: 0.125
    t_end: 0.375
"""
# No states, a table, and draws that are swapped.
TIMELESS = """
    parameters: {a: "gamma(2, 1)", b: "uniform(0, 1)"}
    observables: {q: a^b}
"""


@pytest.fixture(autouse=True)
def checked(monkeypatch):
    monkeypatch.setenv("GCM_CHECK_INDICES", "1")


@pytest.mark.parametrize(
    "model, settings",
    [
        (SMOOTH, "scheme=gciml reference=none measure.distribution=true"),
        (SMOOTH, "scheme=gceml correction=parabolic sampling=sobol reference.refine=2"),
        (SMOOTH, "scheme=gceml correction=kushner reference=none"),
        (None, "model=duffing_holmes scheme=gceml correction=weights dt=0.1 t_end=0.3"),
        (EVENTFUL, "scheme=gceml reference=none"),
        (SIGNALLED, "scheme=gceml correction=parabolic reference=none"),
        (LEAPING, "reference=none"),
        (LATE, "reference=none"),
        (TIMELESS, "sensitivity=true sampling=sobol"),
        (CUT, "scheme=gceml reference=none"),
        (EVENTFUL, "scheme=gceml adapt=0.25 reference=none t_end=0.125"),
    ],
)
def test_no_index_leaves_its_array(model, settings):
    model_file("t,s\n0,1\n0.3,0\n1,2\n", "record.csv")
    if model:
        settings += f" model={model_file(model)}"
    # A whole block, so that the last pack's rows end where the array does.
    command(f"{settings} ensemble=128 plots=false threads=1 out=run")
    assert summary_in("run")["lost_paths"] == 0


def test_no_index_of_the_chains_leaves_its_array():
    """A whole subset simulation would take hours in this build, so this is a few moves."""
    script = f"""
import math, pathlib
import numpy as np
from gcm.models.files import load_model
from gcm.models.rare.scored import scored_model
from gcm.runner.kernel.grid import TimeGrid
from gcm.runner.kernel.method import Method
from gcm.runner.numerics.plan import Look, RareRun
from gcm.runner.numerics.rare.chains import Chains, Survey, Way
scored = scored_model(load_model(pathlib.Path("{model_file(EVENTFUL)}")), "both")
run = RareRun("both", Method("ml", "additive"), TimeGrid(0.125, 0.2), 2, "paired")
chains = Chains([scored], run, np.zeros(1, np.int64))
chains.lay_out(Survey(*np.ones((2, 2, len(scored.margins))), firings=2))
chains.follow(Way(0))
chains.margin_sums(0, 2)
chains.run(1, -math.inf, 1.0, -1e9, moves=2)
print(chains.go_on_from_passed(1))
chains.run(2, -1e2, 0.5, moves=3)
chains.examples(Look("ml", 0.0, 2), 3)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=os.environ)
    assert (done.returncode, done.stdout) == (0, b"64\n"), done.stderr


def test_no_index_of_the_filters_leaves_its_array():
    script = f"""
import pathlib
import numpy as np
from gcm.models.files import load_model
from gcm.runner.kernel.method import Method
from gcm.runner.numerics.fit.filters import Course, Filter, Way
laws = {{"measurements.a": "normal(x, 0.1)", "measurements.b": "normal(y, 0.1)"}}
model = load_model(pathlib.Path("{model_file(SMOOTH)}"), laws)
course = Course(np.array([0.0, 0.01]), np.array([0, 1]), np.array([[1, np.nan], [1, 0.5]]))
for way in Way("gaussian"), Way("particle", 0, 64):
    own = Filter(model, Method("ml"), way, 0, np.zeros(1, np.int64))
    print(own.run(course, np.zeros((1, 1)), 1, np.random.default_rng(0), kept=1).survived)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=os.environ)
    assert (done.returncode, done.stdout) == (0, b"[2.]\n[2.]\n"), done.stderr


def test_an_index_past_the_end_is_caught():
    script = """
import numpy as np
from gcm.runner.numerics.moments import MomentTally
tally = MomentTally(columns=1, paths=32, slots=1, weighted=False)
frames = np.zeros((2, 1, 1, 32))
tally.add(range(1), [frames[:1]], frames[:1])
print("one slot fits", flush=True)
tally.add(range(2), [frames], frames)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=os.environ)
    assert (done.returncode, done.stdout) == (EXIT_STATUS, b"one slot fits\n")
    assert b"out of range in _whole_moments" in done.stderr
