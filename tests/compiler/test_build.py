"""The machine code that the compiler makes."""

import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import command, model_file

from gcm import models, runner
from gcm.runner.compiler import cache, loader
from gcm.runner.compiler.code import Module
from gcm.runner.compiler.language import fallback
from gcm.runner.compiler.records import LANES
from gcm.runner.compiler.translator.build import optimised_module
from gcm.runner.compiler.translator.calls import declared_kinds, define
from gcm.runner.kernel import losses
from gcm.runner.kernel.steps.explicit import explicit


def test_the_step_works_on_whole_packs_and_keeps_nan_visible():
    code = str(optimised_module(explicit, "step"))
    sums = re.findall(r"= fadd (.*?) %", code)
    assert sums
    assert all(f"<{LANES} x double>" in kind for kind in sums)
    assert not re.search(r"= f\w+ (\w+ )*(nnan|ninf|fast) ", code)


def test_every_fallback_lies_in_the_subset():
    """Few runs compile them, so a refusal could otherwise reach a user first."""
    modules = pkgutil.walk_packages(runner.kernel.__path__, "gcm.runner.kernel.")
    things = (
        each for found in modules for each in vars(importlib.import_module(found.name)).values()
    )
    fallbacks = {each for each in things if getattr(each, "marking", None) is fallback}
    assert losses._lose_failed in fallbacks
    for function in fallbacks:
        define(Module(), function, "@tried", declared_kinds(function, LANES), LANES)


def test_a_process_whose_files_were_upgraded_leaves_nothing_in_the_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("GCM_CACHE_DIR", str(tmp_path))
    folder, key_of = Path(cache.__file__).parent, cache.source_digest.__wrapped__
    current = key_of(folder)
    monkeypatch.setattr(cache, "_STAMPS_AT_IMPORT", cache._STAMPS_AT_IMPORT[1:])
    assert key_of(folder) != current
    assert cache.cached("entry", lambda: b"old code") == b"old code"
    assert not (tmp_path / "entry").exists()


@pytest.mark.slow
def test_a_constant_from_the_models_is_not_served_stale_from_the_cache():
    for package in models, runner:
        folder = Path(package.__file__).parent
        shutil.copytree(folder, Path("gcm", folder.name))
    lines, baked = Path("gcm/models/signals/lines.py"), Path("gcm/runner/kernel/baked.py")
    baked.write_text(
        "from ...models.signals.lines import SPLINE_POINTS\n"
        "from ..compiler.records import Integers\n"
        "def bake(out: Integers) -> None:\n    out[0] = SPLINE_POINTS\n"
    )
    script = """
import ctypes
from gcm.runner.compiler.loader import address
from gcm.runner.kernel.baked import bake
ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address(bake))(ctypes.byref(out := ctypes.c_int64()))
print(out.value)
"""
    for points in 101, 102:
        lines.write_text(f"{lines.read_text()}\nSPLINE_POINTS = {points}\n")
        environment = os.environ | {"GCM_CACHE_DIR": "cache"}
        assert (
            int(subprocess.check_output([sys.executable, "-c", script], env=environment)) == points
        )


def test_a_routine_with_a_closure_is_refused_since_the_key_would_miss_its_values():
    value = 1.0

    def routine(out):
        out[0] = value

    with pytest.raises(TypeError, match="routine has a closure"):
        loader.address(routine)


@pytest.mark.slow
def test_the_generated_code_is_dumped_from_a_warm_cache_too(monkeypatch):
    model_file("{states: {x: 1}, drift: {x: -sin(x)}, dt: 0.5, t_end: 1}")
    settings = "model=model.yaml scheme=ml reference=none plots=false"
    command(settings)
    monkeypatch.setenv("GCM_DUMP_CODE", "code")
    command(settings)
    found = {(path.name.split(".")[0], path.suffix) for path in Path("code").iterdir()}
    assert found >= {("explicit", ".raw"), ("explicit", ".ll"), ("g", ".listing"), ("g", ".s")}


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
