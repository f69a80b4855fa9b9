"""The features of a time loop, in the order in which they act."""

from . import brownian, fate, tilt, watches
from .assembly import Assembly, Stage
from .corrections import CORRECTIONS
from .steps import STEPS


def install_all(assembly: Assembly) -> None:
    brownian.install(assembly)
    tilt.install(assembly)
    assembly.begin.append(Stage(fate.check, assembly.stepper))
    assembly.settle.append(Stage(fate.accept, assembly.stepper))
    STEPS[assembly.method.milstein](assembly)
    if correction := assembly.method.correction:
        CORRECTIONS[correction].install(assembly)
    watches.install(assembly)
