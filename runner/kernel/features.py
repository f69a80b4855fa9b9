"""The features of a time loop, in the order in which they act."""

from . import brownian, fate, sobol, tilt, watches
from .assembly import Assembly, Feature, Stage
from .corrections import CORRECTIONS
from .steps import STEPS

SAMPLINGS = {"random": Feature(brownian.install), "sobol": sobol.SAMPLING}


def install_all(assembly: Assembly) -> None:
    correction = CORRECTIONS.get(assembly.method.correction or "")
    SAMPLINGS[assembly.method.sampling].install(assembly)
    (correction.split if correction else brownian.install_split)(assembly)
    tilt.install(assembly)
    assembly.begin.append(Stage(fate.check, assembly.stepper))
    assembly.settle.append(Stage(fate.accept, assembly.stepper))
    STEPS[assembly.method.milstein](assembly)
    if correction:
        correction.install(assembly)
    watches.install(assembly)
