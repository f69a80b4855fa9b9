"""Refuse what cannot fit, before it starts."""

from collections.abc import Sequence
from pathlib import Path

from ...models.calculus.forecast import couplings
from ...models.errors import InputError
from ..compiler.records import LANES
from ..config.settings import Settings
from ..numerics.plan import Plan
from ..results.sizes import memory_bytes, result_bytes, spool_bytes
from . import machine

MOST_PATH_STEPS = 1e15  # months of one core


def size_text(count: float) -> str:
    for unit in "bytes", "kB", "MB", "GB", "TB":
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}"


def _coupling_bytes(plan: Plan) -> int:
    """The least that one thread's runs take for the entries of the diffusion and of J."""
    in_J = sum(bits.bit_count() for bits in couplings(plan.model))
    entries = (
        len(plan.model.diffusion) + in_J * (method.name != "ml")
        for method in plan.methods.values()
        if method.milstein != "exact"
    )
    return 8 * LANES * sum(entries)


def check_work_and_memory(settings: Settings, runs_here: bool = True) -> None:
    """A job that runs on a cluster is at most merged here. Its tasks check their own nodes."""
    plan, memory = settings.plan, machine.memory_bytes()
    if (work := plan.steps_per_path * max(plan.paths, 32)) > MOST_PATH_STEPS:
        raise InputError(
            f"the run and its reference take {work:.3g} path-steps, and the limit is"
            f" {MOST_PATH_STEPS:.0e}; lower ensemble, raise dt, or use reference=none"
        )
    if (work := sum(run.replicas * run.usual_work for run in plan.rare)) > MOST_PATH_STEPS:
        raise InputError(
            f"the replicas take about {work:.3g} path-steps, and the limit is"
            f" {MOST_PATH_STEPS:.0e}; lower replicas, or raise dt"
        )
    threads = min(settings.threads or machine.cores(), len(plan.blocks)) if runs_here else 0
    if (of_signals := plan.signal_bytes * threads) > memory / 2:
        raise InputError(
            f"the paths' loads and delayed states need {size_text(of_signals)} of memory, which is"
            f" over half of the {size_text(memory)} that there is; use reference=none or fewer"
            " threads, lower t_end or the band's top, or for a delay raise dt"
        )
    if (need := _coupling_bytes(plan) * threads) > memory:
        raise InputError(
            f"the couplings of the states and noises need at least {size_text(need)} of memory, and"
            f" there is {size_text(memory)}; use reference=none or fewer threads"
        )
    if (need := memory_bytes(plan, threads) + of_signals) > memory:
        raise InputError(
            f"statistics at {plan.grid.slots:,} times need {size_text(need)} of memory, and there"
            f" is {size_text(memory)}; lower store.points{' or threads' * (threads > 1)}"
        )
    rows = (3 * len(plan.model.columns) + 5 * len(plan.model.noises) + 4) * len(plan.methods)
    if runs_here and plan.couples_paths and (need := 8 * plan.paths * rows) > memory:
        raise InputError(
            f"correction={settings.correction} holds all paths at once, which needs"
            f" {size_text(need)} of memory, and there is {size_text(memory)}; lower ensemble, or"
            " use correction=additive"
        )


def spare_disk_bytes(plans: Sequence[Plan], folder: Path) -> float:
    """What will be left once the plans have run. Paths lie on disk twice while a job finishes."""
    begun = sum(path.stat().st_size for path in folder.glob("**/.partial/paths_*"))
    need = sum(map(result_bytes, plans)) + max(map(spool_bytes, plans), default=0) - begun
    if need > (free := machine.free_disk_bytes(folder)):
        raise InputError(
            f"the results need {size_text(need)} of disk while they are written, and"
            f" {size_text(free)} is free; lower store.paths or store.points, or change out"
        )
    return free - need
