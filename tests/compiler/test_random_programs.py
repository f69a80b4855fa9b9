"""The translator against Python itself, in general and in specialised code."""

import ctypes
import math
import random
import runpy
from pathlib import Path

import numpy as np
import pytest
from compiler.random_programs import HEADER, OUTPUTS, program

from gcm.runner.compiler import loader
from gcm.runner.compiler.records import LANES
from gcm.runner.compiler.snapshot import Snapshot

STAGE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_double)
FLOATS = -2.5, -1.0, -0.0, 0.0, 0.3, 3.25, math.nan


def findings(case, work):
    case.log[:], case.out[:] = 0, 0
    work()
    return [case.log[0], *case.out]


@pytest.mark.parametrize("seed", range(40))
def test_a_random_program_gives_what_python_gives(seed):
    text, draw = HEADER + program(seed), random.Random(seed)
    Path("generated.py").write_text(text)
    names = runpy.run_path("generated.py")
    stage = names[f"stage_{seed}"]
    general = STAGE(loader.routine_address(text, stage))

    def new_case():
        m, n, k = (draw.randint(-9, 9) for _ in range(3))
        log, out = np.zeros(1, np.int64), np.zeros(OUTPUTS)
        return names["Case"](m, n, m % 2 == 0, k, *draw.choices(FLOATS, k=2), log, out)

    def compare(case, routine, workspace):
        h = draw.choice(FLOATS)
        expected = findings(case, lambda: stage(case, None, h))
        found = findings(case, lambda: routine(workspace, None, h))
        np.testing.assert_array_equal(found, expected, f"{vars(case)}, h={h}\n{program(seed)}")

    for _ in range(30):
        case = new_case()
        compare(case, general, case.address)
    snapshot = Snapshot(case)
    snapshot.key += text  # the cache knows only the package's sources
    specialised = STAGE(loader.specialised_address(stage, snapshot, LANES))
    for _ in range(10):
        case.k, case.u, case.v = draw.randint(-9, 9), *draw.choices(FLOATS, k=2)
        compare(case, specialised, snapshot.table.ctypes.data)
