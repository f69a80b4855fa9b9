"""Link a method's compiled routines to a compiled model, and give them room to work."""

import importlib
import math
from pathlib import Path

import numpy as np

from ... import models
from ...models.compiled import CompiledModel, entry_states
from ...models.native.cache import source_digest
from ...models.native.loader import routine_address
from ...models.native.records import rows
from ...models.terms import Term
from .. import kernel
from ..kernel.layout import Band, Newton, Phi, Stepper
from .plan import Method

# K terms of φ₂'s series leave 6ρᴷ/(K+3)! of a state that only the second term reaches.
_SERIES_REACH = np.array(
    [0.0] + [(1e-8 * math.factorial(k + 3) / 6) ** (1 / k) for k in range(1, 20)]
)


def routine(module: str, name: str) -> int:
    """The address of a function in `kernel`, which is compiled once for all models."""
    sources = [source_digest(Path(package.__file__ or "").parent) for package in (kernel, models)]
    identity = repr((module, name, sources))
    return routine_address(
        identity, lambda: getattr(importlib.import_module(f"{kernel.__name__}.{module}"), name)
    )


def own_rows(method: Method, states: int, noises: int) -> int:
    """The rows of each pack that a method needs for itself."""
    if method.milstein == "exact":
        return noises
    return 2 * states if method.correction == "kushner" else 0


def new_stepper(compiled: CompiledModel, method: Method, own_row: int, theta: bool) -> Stepper:
    """`theta` says whether θ is wanted, to shift the paths or only for log Z."""
    m, n = len(compiled.model.states), len(compiled.model.noises)
    start, end = compiled.coefficients(), compiled.coefficients()
    implicit = method.milstein in ("siml", "iml")
    additive = method.correction in ("additive", "weights")
    if implicit:
        milstein = routine("implicit", "implicit")
    else:
        milstein = routine("milstein", "explicit" if method.milstein == "ml" else "closed_form")
    correct = routine("additive", "correct") if additive else 0
    return Stepper(
        states=m,
        noises=n,
        start=start,
        end=end,
        milstein=milstein,
        correct=routine("kushner", "innovation") if method.correction == "kushner" else correct,
        share=routine("phi", "share") if additive and not start.J.uses_state else 0,
        find_theta=routine("weights", "find_theta") if theta else 0,
        implicit_drift=implicit,
        implicit_noise=method.milstein == "iml",
        bounded=bool(compiled.model.bounds),
        cap=method.cap,
        rho=method.rho or 0.0,
        own_row=own_row,
        y=rows(m),
        S=rows(m),
        delta=rows(m),
        defect=rows(m),
        change=rows(m),
        unsolved=rows(1),
        on_jump=rows(1 + m),
        coins=rows(n * n // 128 + 2),
        area=np.zeros(1),
        theta=rows(n),
        no_noise=rows(n),
        fit=rows(2 * m + 2 * n),
        newton=_newton(
            m * implicit, [end.J, end.df, end.dLf][: 3 if method.milstein == "iml" else 1]
        ),
        phi=_phi(m * additive),
    )


def _newton(m: int, derivatives: list[Term]) -> Newton:
    offsets = np.concatenate([term.by - entry_states(term) for term in derivatives])
    lower, upper = -int(offsets.min(initial=0)), int(offsets.max(initial=0))
    stride = min(m, 2 * lower + upper)  # pivoting widens the upper band by the lower
    matrix = Band(
        size=m,
        lower=lower,
        upper=upper,
        stride=stride,
        entries=rows(m * (stride + 1)),
        row_scale=rows(m),
        swaps=rows(m * lower),
        swapped=np.zeros(m, np.int64),
    )
    return Newton(matrix, *(rows(m) for _ in list(Newton.__annotations__)[1:]))


def _phi(m: int) -> Phi:
    return Phi(
        reach=_SERIES_REACH,
        vectors=rows(5 * m),
        first=rows(m * m),
        second=rows(m * m),
        growth=rows(m * m),
        spare=rows(m * m),
        shared=np.zeros(2 * m * m),
        shared_step=np.zeros(2),
    )
