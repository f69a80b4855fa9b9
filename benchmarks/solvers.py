"""gcm-run and its peers behind one interface. All use float64 and draw their own random numbers."""

import contextlib
import functools
import importlib.util
import io
import time
import types
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcm.runner import run
from gcm.runner.jobs.machine import cores

from .problems import Problem


@dataclass(frozen=True)
class Task:
    problem: Problem
    paths: int
    steps: int
    t_end: float
    saves: int = 1  # evenly spaced times at which the mean is wanted; it divides `steps`
    seed: int = 1

    @property
    def dt(self) -> float:
        return self.t_end / self.steps


@dataclass(frozen=True)
class Outcome:
    mean: Any  # of the first state, at the saved times after 0
    seconds: float  # of the whole call


Solve = Callable[[], Outcome]
Solver = Callable[[Task], Solve]
"""Compiles for a task, as far as it can without running it."""


def _timed(solve: Callable[[], Any]) -> Solve:
    def timed() -> Outcome:
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            mean = np.asarray(solve())
        return Outcome(mean, time.perf_counter() - began)

    return timed


def gcm(scheme: str, task: Task, **settings: Any) -> Solve:
    """With one save it has the default storage: statistics at 1,001 times, and 200 paths."""
    settings |= {"model": task.problem.model, "scheme": scheme, "reference": "none"}
    settings |= {"dt": task.dt, "seed": task.seed}
    if task.saves > 1:
        settings["store"] = {"points": task.saves + 1}
    run(ensemble=1, t_end=task.dt, **settings)  # narrow packs compile in the first round

    def solve() -> Outcome:
        began = time.perf_counter()
        result = run(ensemble=task.paths, t_end=task.t_end, **settings)
        return Outcome(result.mean[-task.saves :, 0], time.perf_counter() - began)

    return solve


def numpy_euler(task: Task) -> Solve:
    drift, diffusion = task.problem.fields(np)

    def solve() -> Any:
        rng, dt, means = np.random.default_rng(task.seed), task.dt, []
        x = np.repeat(np.array(task.problem.start, float)[:, None], task.paths, axis=1)
        for step in range(task.steps):
            dW = rng.normal(0, dt**0.5, task.paths)
            changes = [dt * g for g in drift(step * dt, x)]
            for i, f in enumerate(diffusion(step * dt, x)):
                if np.ndim(f) or f:
                    changes[i] += f * dW
            for row, change in zip(x, changes, strict=True):
                row += change
            if (step + 1) % (task.steps // task.saves) == 0:
                means.append(x[0].mean())
        return means

    return _timed(solve)


@functools.cache
def _numba_loop(fields: Any, drift_into: Any, m: int, heun: bool) -> Any:
    import numba

    jit = numba.njit(fastmath=True, inline="always")
    drift, diffusion = map(jit, fields(np))

    def from_tuple(t: float, x: Any, out: Any) -> None:
        g = drift(t, x)
        for i in range(m):
            out[i] = g[i]

    into = jit(drift_into or from_tuple)

    @numba.njit("f8[:,:](f8[:], i8, i8, i8, f8, i8)", parallel=True, fastmath=True)
    def loop(start: Any, paths: int, saves: int, between: int, dt: float, seed: int) -> Any:
        saved = np.empty((paths, saves))
        chunks = min(paths, 64)
        for chunk in numba.prange(chunks):
            np.random.seed(64 * seed + chunk)
            x, y, g, later = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
            for path in range(chunk * paths // chunks, (chunk + 1) * paths // chunks):
                for i in range(m):
                    x[i] = start[i]
                for save in range(saves):
                    for step in range(save * between, (save + 1) * between):
                        t, dW = step * dt, np.sqrt(dt) * np.random.standard_normal()
                        into(t, x, g)
                        f = diffusion(t, x)
                        if heun:
                            for i in range(m):
                                y[i] = x[i] + g[i] * dt + f[i] * dW
                            into(t + dt, y, later)
                            f_later = diffusion(t + dt, y)
                            for i in range(m):
                                x[i] += ((g[i] + later[i]) * dt + (f[i] + f_later[i]) * dW) / 2
                        else:
                            for i in range(m):
                                x[i] += g[i] * dt + f[i] * dW
                    saved[path, save] = x[0]
        return saved

    return loop


def numba_loop(heun: bool, task: Task) -> Solve:
    problem, start = task.problem, np.array(task.problem.start, float)
    loop = _numba_loop(problem.fields, problem.drift_into, len(start), heun)
    sizes = task.paths, task.saves, task.steps // task.saves
    return _timed(lambda: loop(start, *sizes, task.dt, task.seed).mean(axis=0))


@functools.cache
def _jax() -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", cores())  # else most of the work stays on one core
    return jax


def diffrax(method: str, task: Task, devices: int | None = None, noises: int = 0) -> Solve:
    """Fixed steps, with the cheap Brownian path that is allowed where nothing is differentiated.

    With a count of `noises`, the problem's diffusion is a matrix.
    """
    jax = _jax()
    import diffrax as dx

    xp, levy = jax.numpy, dx.SpaceTimeLevyArea if method == "ShARK" else dx.BrownianIncrement
    drift, diffusion = task.problem.fields(xp)
    times = np.linspace(0, task.t_end, task.saves + 1)[1:]

    def noise(t: Any, x: Any, _: Any) -> Any:
        return xp.asarray(diffusion(t, x))[:, :noises] if noises else xp.asarray(diffusion(t, x))

    def one_path(key: Any) -> Any:
        terms = dx.MultiTerm(
            dx.ODETerm(lambda t, x, _: xp.asarray(drift(t, x))),
            dx.ControlTerm(noise, dx.UnsafeBrownianPath((noises,) * (noises > 0), key, levy)),
        )
        when = {"ts": times} if task.saves > 1 else {"t1": True}
        return dx.diffeqsolve(
            *(terms, getattr(dx, method)(), 0, task.t_end, task.dt),
            xp.array(task.problem.start, float),
            saveat=dx.SaveAt(fn=lambda t, x, _: x[0], **when),
            adjoint=dx.ForwardMode(),
            max_steps=task.steps + 1,
            throw=False,
        ).ys

    devices = devices or cores()
    keys = jax.random.split(jax.random.key(task.seed), (devices, task.paths // devices))
    with warnings.catch_warnings(action="ignore"):
        keys, spread = (keys[0], jax.jit) if devices == 1 else (keys, jax.pmap)
        solve = spread(jax.vmap(one_path)).lower(keys).compile()
    return _timed(lambda: np.asarray(solve(keys)).reshape(-1, task.saves).mean(axis=0))


def jitcsde(task: Task) -> Solve:
    """Its tolerances are opened, so that it keeps to the given step. It runs one path at a time."""
    import jitcsde as library
    import symengine

    xp = types.SimpleNamespace(cos=symengine.cos, concatenate=np.concatenate)
    x = np.array([library.y(i) for i in range(len(task.problem.start))], object)
    drift, diffusion = (list(field(library.t, x)) for field in task.problem.fields(xp))
    system = library.jitcsde(drift, diffusion, additive=task.problem.is_additive, verbose=False)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        system.compile_C()
    times = np.linspace(0, task.t_end, task.saves + 1)[1:]

    def one_path(path: int) -> list[float]:
        system.set_seed(task.seed * task.paths + path)
        system.set_initial_value(np.array(task.problem.start, float), 0.0)
        system.set_integration_parameters(1e30, 1e30, task.dt, task.dt / 1e6, task.dt)
        return [system.integrate(t)[0] for t in times]

    return _timed(lambda: np.mean([one_path(path) for path in range(task.paths)], axis=0))


def sdeint(task: Task) -> Solve:
    import sdeint as library

    drift, diffusion = task.problem.fields(np)
    times, between = np.linspace(0, task.t_end, task.steps + 1), task.steps // task.saves

    def one_path(rng: Any) -> Any:
        return library.itoEuler(
            lambda x, t: np.asarray(drift(t, x)),
            lambda x, t: np.asarray(diffusion(t, x))[:, None],
            np.array(task.problem.start, float),
            times,
            generator=rng,
        )[between::between, 0]

    rng = np.random.default_rng(task.seed)
    return _timed(lambda: np.mean([one_path(rng) for _ in range(task.paths)], axis=0))


OURS: dict[str, Solver] = {
    scheme: functools.partial(gcm, scheme)
    for scheme in ("ml", "siml", "iml", "gceml", "gcsiml", "gciml")
}


def peers(problem: Problem) -> dict[str, Solver]:
    """Those that are installed, and apply."""
    found: dict[str, Solver] = {"NumPy Euler": numpy_euler}
    found["Numba Euler"] = functools.partial(numba_loop, False)
    found["Numba Heun"] = functools.partial(numba_loop, True)
    if importlib.util.find_spec("diffrax"):
        for method in "Heun", "ItoMilstein", *["ShARK"] * problem.is_additive:
            found[f"Diffrax {method}"] = functools.partial(diffrax, method)
        found["Diffrax Heun, vmap alone"] = functools.partial(diffrax, "Heun", devices=1)
    if importlib.util.find_spec("jitcsde"):
        found["JiTCSDE"] = jitcsde
    if importlib.util.find_spec("sdeint"):
        found["sdeint Euler"] = sdeint
    return found
