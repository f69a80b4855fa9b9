"""The machine code that the compiler makes."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import command, model_file, summary_in

from gcm.runner.compiler import cache
from gcm.runner.compiler.build import optimised_module
from gcm.runner.compiler.loader import is_compiled
from gcm.runner.compiler.records import LANES
from gcm.runner.kernel import linking
from gcm.runner.kernel.steps.explicit import explicit


def test_the_step_works_on_whole_packs_and_keeps_nan_visible():
    code = str(optimised_module(explicit, "step"))
    sums = re.findall(r"= fadd (.*?) %", code)
    assert sums
    assert all(f"<{LANES} x double>" in kind for kind in sums)
    assert not re.search(r"= f\w+ (\w+ )*(nnan|ninf|fast) ", code)


@pytest.mark.slow
def test_it_compiles_although_numba_is_switched_off(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("GCM_CACHE_DIR", "empty")
    model_file("{states: {x: 1}, drift: {x: -x}, dt: 0.5, t_end: 1}")
    command("model=model.yaml scheme=ml reference=none plots=false out=run")
    assert summary_in("run")["final"]["x"]["mean"] == 0.25


@pytest.mark.slow
def test_a_helper_fills_the_cache_and_a_failing_one_does_no_harm(monkeypatch):
    routines = [(explicit, width) for width in (1, 2)]  # no other test loads these
    monkeypatch.setattr(linking, "_ROUTINES_EACH", 1)
    monkeypatch.setenv("GCM_CACHE_DIR", "by_helper")
    words = [f"{explicit.__module__}:explicit:{width}" for _, width in routines]
    subprocess.run([sys.executable, "-m", linking.__name__, *words], check=True)
    assert all(is_compiled(linking._identity(explicit), width) for _, width in routines)

    monkeypatch.setenv("GCM_CACHE_DIR", "alone")
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    linking.compile_together(routines, cores=2)
    assert all(is_compiled(linking._identity(explicit), width) for _, width in routines)


def test_a_process_whose_files_were_upgraded_leaves_nothing_in_the_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("GCM_CACHE_DIR", str(tmp_path))
    folder, key_of = Path(cache.__file__).parent, cache.source_digest.__wrapped__
    current = key_of(folder)
    monkeypatch.setattr(cache, "_STAMPS_AT_IMPORT", cache._STAMPS_AT_IMPORT[1:])
    assert key_of(folder) != current
    assert cache.cached("entry", lambda: b"old code") == b"old code"
    assert not cache.is_cached("entry")
