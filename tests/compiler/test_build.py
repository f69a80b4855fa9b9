"""The machine code that the compiler makes."""

import re

from support import command, model_file, summary_in

from gcm.runner.compiler.build import optimised_module
from gcm.runner.compiler.records import LANES
from gcm.runner.kernel.steps.explicit import explicit


def test_the_step_works_on_whole_packs_and_keeps_nan_visible():
    code = str(optimised_module(explicit, "step"))
    sums = re.findall(r"= fadd (.*?) %", code)
    assert sums
    assert all(f"<{LANES} x double>" in kind for kind in sums)
    assert not re.search(r"= f\w+ (\w+ )*(nnan|ninf|fast) ", code)


def test_it_compiles_although_numba_is_switched_off(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("GCM_CACHE_DIR", "empty")
    model_file("{states: {x: 1}, drift: {x: -x}, dt: 0.5, t_end: 1}")
    command("model=model.yaml scheme=ml reference=none plots=false out=run")
    assert summary_in("run")["final"]["x"]["mean"] == 0.25
