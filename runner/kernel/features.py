"""The features of a time loop, in the order in which they act."""

from . import fate
from .assembly import Assembly, Feature, Stage
from .between import events, ranges, walls, watches
from .corrections import CORRECTIONS
from .noise import brownian, sobol, starts, tilt
from .steps import STEPS

SAMPLINGS = {"random": Feature(brownian.install), "sobol": sobol.SAMPLING}


def install_all(assembly: Assembly) -> None:
    correction = CORRECTIONS.get(assembly.method.correction or "")
    SAMPLINGS[assembly.method.sampling].install(assembly)
    starts.install(assembly)
    (correction.split if correction else brownian.install_split)(assembly)
    tilt.install(assembly)
    assembly.begin.append(Stage(fate.check, assembly.stepper))
    assembly.settle.append(Stage(fate.accept, assembly.stepper))
    STEPS[assembly.method.milstein](assembly)
    if correction:
        correction.install(assembly)
    walls.install_start(assembly)
    cores = ranges.install(assembly)
    events.install(assembly, cores)
    walls.install(assembly)
    watches.install(assembly)
