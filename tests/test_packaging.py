"""What an editable install or a slow build would hide."""

import re
import tomllib

from support import ROOT

from gcm.models.native.compiler import optimised_module
from gcm.models.native.records import LANES
from gcm.runner.kernel.milstein import explicit


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [
        ".".join(["gcm", *path.parent.relative_to(ROOT).parts])
        for top in ("conf", "models", "runner")
        for path in (ROOT / top).rglob("*.py")
    ]
    assert set(listed) == set(found)


def test_the_step_works_on_whole_packs_and_keeps_nan_visible():
    code = str(optimised_module(explicit, "step"))
    sums = re.findall(r"= fadd (.*?) %", code)
    assert sums
    assert all(f"<{LANES} x double>" in kind for kind in sums)
    assert not re.search(r"= f\w+ (\w+ )*(nnan|ninf|fast) ", code)
