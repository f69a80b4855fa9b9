"""The machine code that the compiler makes."""

import re

from gcm.runner.compiler.build import optimised_module
from gcm.runner.compiler.records import LANES
from gcm.runner.kernel.steps.explicit import explicit


def test_the_step_works_on_whole_packs_and_keeps_nan_visible():
    code = str(optimised_module(explicit, "step"))
    sums = re.findall(r"= fadd (.*?) %", code)
    assert sums
    assert all(f"<{LANES} x double>" in kind for kind in sums)
    assert not re.search(r"= f\w+ (\w+ )*(nnan|ninf|fast) ", code)
