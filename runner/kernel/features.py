"""The features of a time loop, in the order in which they act."""

from . import losses, signals
from .assembly import Assembly, Feature, Stage
from .between import (
    bridges,
    corners,
    events,
    joint,
    late_starts,
    rainflow,
    ranges,
    screen,
    walls,
    watches,
)
from .control import errors, halving
from .corrections import CORRECTIONS
from .leaps import windows
from .method import Method
from .noise import brownian, sobol, starts, tilt
from .steps import STEPS, WEAK_ORDER, tangent

SAMPLINGS = {"random": Feature(brownian.install), "sobol": sobol.SAMPLING}


def weak_order(method: Method) -> float:
    """That of its means, on a smooth equation."""
    return CORRECTIONS[method.correction].weak_order if method.correction else WEAK_ORDER


def install_all(assembly: Assembly) -> joint.Joint | None:
    """Returns the workspace that watches joint tests, if there is one."""
    correction = CORRECTIONS.get(assembly.method.correction or "")
    SAMPLINGS[assembly.method.sampling].install(assembly)
    starts.install(assembly)
    if assembly.leaps:
        windows.install(assembly)
        assembly.close()
        return None
    if assembly.model.is_static and not (
        assembly.model.walls or assembly.method.milstein == "exact"
    ):
        assembly.begin.append(Stage(losses.check, assembly.stepper))
        assembly.close()
        return None
    arrivals = signals.install(assembly)
    (correction.split if correction else brownian.install_split)(assembly)
    tilt.install(assembly)
    assembly.begin.append(Stage(losses.check, assembly.stepper))
    assembly.settle.append(Stage(losses.accept, assembly.stepper))
    tangent.install(assembly)
    STEPS[assembly.method.milstein](assembly)
    if correction:
        correction.install(assembly)
    assembly.begin += walls.stages(assembly, walls.mirror_start)
    errors.install(assembly)
    bridges.install(assembly)
    stretch_ranges = ranges.install(assembly)
    joint_tests = joint.install(assembly)
    stretch_watches, jump_watches = watches.install(assembly)
    stretch_cycles, jump_cycles = rainflow.install(assembly)
    stretch_walls = walls.stages(assembly, walls.reflect_stretch)
    of_jump = jump_watches + jump_cycles
    stretch_corners, last_corners = corners.install(
        assembly, stretch_ranges + stretch_watches + stretch_cycles
    )
    of_stretch = stretch_walls + stretch_corners + stretch_watches + stretch_cycles
    events.install(assembly, stretch_ranges, of_stretch, stretch_corners + of_jump, arrivals)
    assembly.interrupt += walls.stages(assembly, walls.reflect) + last_corners
    late_starts.install(assembly)
    if not joint_tests:
        screen.install(assembly)
    halving.install(assembly, bool(correction and correction.has_areas), bool(joint_tests))
    assembly.close()
    return joint_tests
