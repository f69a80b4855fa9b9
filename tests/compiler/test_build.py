"""The machine code that the compiler makes."""

import re
from pathlib import Path

import pytest
from support import command, model_file

from gcm.runner.compiler import cache, loader
from gcm.runner.compiler.records import LANES
from gcm.runner.compiler.translator.build import optimised_module
from gcm.runner.kernel import losses
from gcm.runner.kernel.steps.explicit import explicit


def test_the_step_works_on_whole_packs_and_keeps_nan_visible():
    code = str(optimised_module(explicit, "step"))
    sums = re.findall(r"= fadd (.*?) %", code)
    assert sums
    assert all(f"<{LANES} x double>" in kind for kind in sums)
    assert not re.search(r"= f\w+ (\w+ )*(nnan|ninf|fast) ", code)


def test_a_process_whose_files_were_upgraded_leaves_nothing_in_the_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("GCM_CACHE_DIR", str(tmp_path))
    folder, key_of = Path(cache.__file__).parent, cache.source_digest.__wrapped__
    current = key_of(folder)
    monkeypatch.setattr(cache, "_STAMPS_AT_IMPORT", cache._STAMPS_AT_IMPORT[1:])
    assert key_of(folder) != current
    assert cache.cached("entry", lambda: b"old code") == b"old code"
    assert not (tmp_path / "entry").exists()


@pytest.mark.slow
def test_a_fallback_is_compiled_only_for_a_run_that_needs_it(monkeypatch):
    monkeypatch.setenv("GCM_CACHE_DIR", "cache")
    model_file("{parameters: {k: -1}, states: {x: 1}, drift: {x: k*x^3}, dt: 0.5, t_end: 8}")
    settings = "model=model.yaml scheme=ml reference=none plots=false"
    entry = Path("cache", loader.symbol_of(loader._identity(losses._lose_failed)))
    command(settings)
    assert not entry.exists()
    command(settings, "model.parameters.k=1", status=3)
    assert entry.exists()
