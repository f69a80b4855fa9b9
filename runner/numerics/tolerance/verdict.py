"""Whether a tolerance was met, and within what bounds. A number that is unknown is None."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...kernel.grid import TimeGrid
from ...kernel.method import PLAIN_SCHEME, Method
from ..plan import Batch, Look, RareRun
from ..references.comparison import ROUNDING
from ..slopes.differences import changes_of
from .actions import Cause

_OF_TWO_SAMPLES = 2  # bounds, by which a run on other draws may differ


@dataclass(frozen=True)
class Bound:
    value: float | None
    bound: float | None  # the sum of the parts
    step: float | None
    sampling: float | None
    allowed: float | None
    order: float | None
    change: float | None = None  # a further part, where there are slopes
    horizon: float | None = None  # likewise, in the long run

    @property
    def is_met(self) -> bool:
        return self.bound is not None and self.bound <= (self.allowed or 0)


@dataclass(frozen=True)
class Change:
    """What a rung measured of a target."""

    value: float | None
    stderr: float | None
    change: float | None  # the coarser run less the finer
    noise: float | None


@dataclass(frozen=True)
class Scouted:
    """A target of the long run, as a few paths showed it at one horizon."""

    horizon: float
    value: float | None
    stderr: float | None


@dataclass(frozen=True)
class Stepping:
    scheme: str
    dt: float
    adapt: float  # False for fixed steps

    @classmethod
    def of(cls, method: Method, dt: float) -> "Stepping":
        return cls(method.name, dt, method.adapt or False)


@dataclass(frozen=True)
class Rung(Stepping):
    """A paired run: of a step and its half."""

    ensemble: int
    lost_paths: int
    crowded: bool
    too_long: float
    targets: Mapping[str, Change]
    rare: str | None = None  # its target, if the paths are those of a subset simulation


@dataclass(frozen=True)
class Choice(Stepping):
    """All that it takes to repeat a subset simulation."""

    replicas: int
    climb: Stepping | None = None  # None in a release that climbed at the answer's own step
    batches: tuple[Batch, ...] = RareRun.batches
    changes: Mapping[str, float] = field(default_factory=dict)
    horizon: float | None = None  # of the long run, and the share that outlives its start-up
    survival: float | None = None

    @classmethod
    def made_in(cls, run: RareRun, is_endless: bool) -> "Choice":
        (method, grid), climb = run.stepping(run.answer), Stepping.of(run.method, run.grid.dt)
        own = method.name, grid.dt, method.adapt or False
        made = cls(*own, run.replicas, climb, run.batches, changes_of(run.differences))
        return replace(made, horizon=grid.t_end, survival=run.survival) if is_endless else made

    def run(self, name: str, method: Method, grid: TimeGrid) -> RareRun:
        """But for its differences."""
        climb = self.climb or self
        method = replace(method, milstein=PLAIN_SCHEME[climb.scheme], adapt=climb.adapt or 0.0)
        answer = Look(PLAIN_SCHEME[self.scheme], self.adapt or 0.0, round(climb.dt / self.dt))
        grid = replace(grid, dt=climb.dt, t_end=self.horizon or grid.t_end)
        run = RareRun(name, method, grid, self.replicas, survival=self.survival or 1.0)
        return replace(run, batches=self.batches, answer=answer)


@dataclass(frozen=True)
class Verdict:
    cause: Cause | None  # why the tolerance was not met; 12f4050 gave only the reason
    reason: str | None
    relative: float
    absolute: float
    work: int  # path-steps
    final_work: int
    targets: Mapping[str, Bound]
    ladder: tuple[Rung, ...]
    rare: Mapping[str, Choice] = field(default_factory=dict)
    unreached: Mapping[str, str] = field(default_factory=dict)  # why chains did not get to these
    changes: Mapping[str, float] = field(default_factory=dict)  # of the parameters, for slopes
    horizon: float | None = None  # of the long run
    scouted: Mapping[str, tuple[Scouted, ...]] = field(default_factory=dict)  # by target
    unfired: Sequence[str] = ()  # the events that the scouts never met, and that could matter

    @property
    def met(self) -> bool:
        return self.reason is None

    def notes(self) -> Iterator[str]:
        for name in self.unfired:
            yield (
                f"The paths that were sent ahead never met the event {name}. If it changes a path"
                " for good, the answer holds only until then."
            )
        for name, failure in self.unreached.items():
            if failure != self.reason:
                yield (
                    f"Subset simulation did not find {name}, so ordinary paths were used. {failure}"
                )

    def on_repeat(self, means: Mapping[str, float]) -> "Verdict":
        """The same, unless a corrected method has moved the observables' `means` since."""
        targets, outdated = dict(self.targets), []
        for name in filter(means.__contains__, self.targets):
            was, mean = targets[name], means[name]
            if was.value is None and self.horizon:  # it was not searched for
                targets[name] = replace(was, value=mean)
            elif was.value is not None and not math.isclose(mean, was.value, rel_tol=ROUNDING):
                targets[name] = replace(was, value=mean)
                room = (was.bound or 0) * (_OF_TWO_SAMPLES if name in self.rare else 1)
                if not abs(mean - was.value) <= room:
                    targets[name] = replace(was, value=mean, bound=None, step=None)
                    outdated.append(name)
        if not (outdated and self.met):
            return replace(self, targets=targets)
        reason = (
            f"{outdated[0]} is now outside the bound that was stored with it. Give the tolerance"
            " again beside --repeat, to search anew."
        )
        return replace(self, targets=targets, cause=Cause.OUTDATED, reason=reason)
