"""One job's settings, checked and frozen."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...models.checks import check_exact
from ...models.digest import digest
from ...models.errors import InputError, inside, quoted, unknown
from ...models.language.parser import number
from ...models.model import Model
from ..kernel.assembly import Feature
from ..kernel.corrections import CORRECTIONS
from ..kernel.method import PLAIN_SCHEME, Method
from ..kernel.watches import WATCHES
from ..numerics.grid import TimeGrid
from ..numerics.moments import Estimate
from ..numerics.plan import Plan

REFERENCES = ("fine", "paper", "exact", "file", "none")
OLD_MEANINGS = {"watch": "steps"}
"""Of the settings that a stored run lacks, if it was made before there were any."""
MOST_PATHS = 4_000_000_000  # the generator counts paths and steps in 32 bits
MOST_STEPS = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Settings:
    model: Model
    scheme: str
    correction: str
    cap: float
    rho: float | None
    watch: str
    dt: float
    t_end: float
    ensemble: int
    seed: int
    reference: str
    refine: int
    reference_path: Path | None
    stored_paths: int | None  # None: all
    stored_points: int | None
    plots: bool
    threads: int | None  # None: as many as there are cores
    shards: int
    out: Path | None
    reference_table: Estimate | None = None  # what reference=file read
    reference_differs: str | None = None  # the first key in which that file's model is another

    @cached_property
    def plan(self) -> Plan:
        plain = PLAIN_SCHEME[self.scheme]
        method = Method(
            plain, None if plain == self.scheme else self.correction, self.cap, self.rho, self.watch
        )
        reference = self._reference_method(plain)
        stored = self.ensemble if self.stored_paths is None else self.stored_paths
        return Plan(
            self.model,
            method,
            TimeGrid(self.dt, self.t_end, self.stored_points),
            self.ensemble,
            self.seed,
            min(stored, self.ensemble),
            reference and replace(reference, watch=self.watch),
        )

    @property
    def solves_moments(self) -> bool:
        return self.reference == "exact" and not self.model.exact

    def _reference_method(self, plain: str) -> Method | None:
        model = self.model
        if self.reference == "fine":
            correction = CORRECTIONS["additive" if plain == self.scheme else self.correction]
            return Method(plain, correction.reference, parts=self.refine)
        if self.reference == "paper":
            scheme = "iml" if plain != "ml" and "iml" in model.paper_steps else "ml"
            if not (step := model.paper_steps.get(scheme)):
                raise InputError(f"reference=paper: {model.name} names none; use reference=fine")
            if not 1 + 1e-9 < self.dt / step <= MOST_STEPS:
                raise InputError(
                    f"reference=paper: dt={self.dt:g} must be above the paper's step of {step:g},"
                    f" by at most {MOST_STEPS:.0e} times; change dt, or use reference=fine"
                )
            return Method(scheme, parts=TimeGrid(step, self.dt).steps)
        if self.reference == "exact" and model.exact:
            with inside(model.name):
                check_exact(model)
            return Method("exact")
        if self.reference == "exact" and not model.is_linear:
            raise InputError(
                f"reference=exact: {model.name} is not linear and gives no closed form under"
                " `exact`; use reference=fine"
            )
        return None

    @cached_property
    def config(self) -> dict[str, Any]:
        """All that fixes the result, with the whole model, and then how it was run."""
        checksums = {f"input {name}": value for name, value in self.model.sample_digests.items()}
        if table := self.reference_table:
            checksums["reference file"] = digest(
                *(t[:, : len(self.model.states)].tobytes() for t in (table.mean, table.std))
            )
        sections = {key: section for key, section in self.model.document.items() if section}
        path = self.reference_path and str(self.reference_path)
        return {
            "model": {"name": self.model.name} | _with_numbers(sections),
            "scheme": {"name": self.scheme},
            "correction": {"name": self.correction, "cap": self.cap, "rho": self.rho},
            "reference": {"name": self.reference, "refine": self.refine, "path": path},
            "dt": self.dt,
            "t_end": self.t_end,
            "ensemble": self.ensemble,
            "seed": self.seed,
            "watch": self.watch,
            "store": {
                "paths": "all" if self.stored_paths is None else self.stored_paths,
                "points": self.stored_points or "all",
            },
            "shards": self.shards,
            "checksums": checksums,
            "plots": self.plots,
            "threads": self.threads,
        }


def _with_numbers(value: Any, key: str = "") -> Any:
    """A document with plain numbers as numbers, so that 3 and 3.0 compare equal."""
    if isinstance(value, dict):
        return {name: _with_numbers(entry, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_with_numbers(entry) for entry in value]
    if value is None or key in ("name", "description", "file", "column", "time"):
        return value
    if re.fullmatch(r"-?[0-9]{1,15}", value):
        return int(value)
    is_plain = re.fullmatch(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", value)
    return float(value) if is_plain else value


class _Values:
    """Typed access to composed settings. An error names the setting."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def text(self, key: str) -> str | None:
        value = self._values[key]
        return None if value is None or str(value) == "null" else str(value)

    def choice(self, group: str, known: tuple[str, ...]) -> str:
        if (name := self.text(f"{group}.name") or "") not in known:
            raise unknown(group, name, known)
        return name

    def word(self, key: str, known: tuple[str, ...]) -> str:
        """The first is the default."""
        if (word := (self.text(key) or known[0]).lower()) not in known:
            raise unknown(f"value of {key}", word, known)
        return word

    def positive(self, key: str) -> float | None:
        if (text := self.text(key)) is None:
            return None
        with inside(key):
            if not 0 < (value := number(text)) < math.inf:
                raise InputError(f"must be a number above 0, not {quoted(text)}")
        return value

    def whole(self, key: str, least: int, most: int, or_else: str = "") -> int:
        text = (self.text(key) or "null").replace("_", "")
        try:
            value = int(text) if re.fullmatch("[0-9]{1,30}", text) else number(text)
        except InputError:
            value = math.nan
        if not (least <= value <= most and value == int(value)):
            raise InputError(
                f"{key}: must be a whole number from {least} to {most:,}{or_else},"
                f" not {quoted(text)}"
            )
        return int(value)

    def count_or_all(self, key: str, least: int) -> int | None:
        is_all = (self.text(key) or "").lower() == "all"
        return None if is_all else self.whole(key, least, MOST_PATHS, ", or all")

    def flag(self, key: str) -> bool:
        text = (self.text(key) or "").lower()
        if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise InputError(f"{key}: must be true or false, not {quoted(text)}")
        return text in ("true", "yes", "on", "1")

    def path(self, key: str) -> Path | None:
        text = self.text(key)
        if text and "\0" in text:
            raise InputError(f"{key}: {quoted(text)} is not a path; remove the null character")
        return (Path(text).expanduser() if text.startswith("~/") else Path(text)) if text else None


def read_settings(composed: Mapping[str, Any], model: Model) -> Settings:
    values = _Values(composed)
    dt, t_end = values.positive("dt") or model.dt, values.positive("t_end") or model.t_end
    if dt is None or t_end is None:
        key = "dt" if dt is None else "t_end"
        raise InputError(f"{key}: {model.name} sets none; add `{key}:` to its file, or give {key}=")
    if dt > t_end * (1 + 1e-12):
        raise InputError(f"dt={dt:g} is beyond t_end={t_end:g}; lower dt or raise t_end")
    if t_end / dt > MOST_STEPS * (1 + 1e-12):
        raise InputError(
            f"dt={dt:g} takes {t_end / dt:.3g} steps to reach t_end={t_end:g}, and the limit is"
            f" {MOST_STEPS:.0e}; raise dt or lower t_end"
        )
    cap = values.positive("correction.cap")
    if cap is None:
        raise InputError("correction.cap: must be a number above 0, such as 0.1")
    settings = Settings(
        model=model,
        scheme=values.choice("scheme", tuple(PLAIN_SCHEME)),
        correction=values.choice("correction", tuple(CORRECTIONS)),
        cap=cap,
        rho=values.positive("correction.rho"),
        watch=values.word("watch", WATCHES),
        dt=dt,
        t_end=t_end,
        ensemble=values.whole("ensemble", 1, MOST_PATHS),
        seed=values.whole("seed", 0, 2**63 - 1),
        reference=values.choice("reference", REFERENCES),
        refine=values.whole("reference.refine", 2, 1_000_000),
        reference_path=values.path("reference.path"),
        stored_paths=values.count_or_all("store.paths", 0),
        stored_points=values.count_or_all("store.points", 2),
        plots=values.flag("plots"),
        threads=values.whole("threads", 1, 4096) if values.text("threads") else None,
        shards=values.whole("shards", 1, 10_000),
        out=values.path("out"),
    )
    _refuse_combinations(settings)
    return settings


def _refuse_combinations(settings: Settings) -> None:
    """Each feature names those that it cannot join, by the words that choose them here."""
    used: dict[str, Feature | bool | None] = {
        f"correction={settings.correction}": settings.plan.correction,
        "shards": settings.shards > 1,
        "tilt": bool(settings.model.tilt),
    }
    for name, feature in used.items():
        for other, reason in feature.refuses.items() if isinstance(feature, Feature) else ():
            if used.get(other):
                raise InputError(f"{name} {reason}")
