"""The loops that a user would write in Numba for the models of `shapes`, on one thread.

Each takes the count of paths, and returns the mean of the same observable.
"""

import numba
import numpy as np

_fast = numba.njit(fastmath=True)


@_fast
def oscillator(paths: int) -> float:
    """Heun's scheme, with the test at the steps."""
    dt, hits = 0.05, 0
    for _ in range(paths):
        x = v = top = 0.0
        for _ in range(1000):
            kick, push = 0.4 * np.sqrt(dt) * np.random.standard_normal(), -x - 0.1 * x**3 - 0.2 * v
            y, u = x + dt * v, v + dt * push + kick
            x, v = x + dt * (v + u) / 2, v + dt * (push - y - 0.1 * y**3 - 0.2 * u) / 2 + kick
            top = max(top, abs(x))
        hits += top > 1.5
    return hits / paths


@numba.njit(fastmath=True, inline="always")
def _frame_drift(state: np.ndarray, ground: float, out: np.ndarray) -> None:
    above = 0.0
    for i in range(2, -1, -1):
        drift, rate, z = state[i], state[3 + i], state[6 + i]
        if i:
            drift, rate = drift - state[i - 1], rate - state[2 + i]
        force = 400 * (1 - i / 6) * (0.2 * drift + 0.8 * z + 0.01 * rate)
        out[i], out[3 + i], above = state[3 + i], above - force - ground, force
        out[6 + i] = rate - (abs(rate) * z * abs(z) + rate * z * z) / (2 * 0.02**2)


@_fast
def _frame_sways(grounds: np.ndarray, dt: float) -> float:
    """By the classical Runge–Kutta scheme. `grounds` has a value at every half step."""
    total, (state, probe, k1, k2, k3, k4) = 0.0, np.empty((6, 9))
    for ground in grounds:
        state[:], top = 0.0, 0.0
        for half in range(0, len(ground) - 1, 2):
            _frame_drift(state, ground[half], k1)
            for i in range(9):
                probe[i] = state[i] + dt / 2 * k1[i]
            _frame_drift(probe, ground[half + 1], k2)
            for i in range(9):
                probe[i] = state[i] + dt / 2 * k2[i]
            _frame_drift(probe, ground[half + 1], k3)
            for i in range(9):
                probe[i] = state[i] + dt * k3[i]
            _frame_drift(probe, ground[half + 2], k4)
            for i in range(9):
                state[i] += dt / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i])
            top = max(top, abs(state[0]))
        total += top
    return total


def frame(paths: int) -> float:
    """The quake comes from NumPy's FFT. Heun's scheme is unstable at the model's dt."""
    dt, samples, batch, random = 0.04, 512, 1024, np.random.default_rng(0)
    f, t = np.fft.rfftfreq(samples, dt / 2), np.arange(301) * dt / 2
    f, envelope = f[f <= 8] / 2.5, 4 * (np.exp(-0.5 * t) - np.exp(-t))
    density = 0.1 * (1 + 1.44 * f**2) / ((1 - f**2) ** 2 + 1.44 * f**2)
    amplitudes, total = samples / 2 * np.sqrt(density * 2.5 * f[1]), 0.0
    for _ in range(paths // batch):
        lines = amplitudes * random.standard_normal((batch, 2 * len(f))).view(complex)
        total += _frame_sways(np.fft.irfft(lines, samples)[:, : len(t)] * envelope, dt)
    return total / paths


@_fast
def surplus(paths: int) -> float:
    """From claim to claim. It goes on after ruin, as the model does."""
    ruined = 0
    for _ in range(paths):
        t, claims, is_ruined = np.random.standard_exponential() / 5, 0.0, False
        while t < 50:
            claims += np.random.standard_exponential()
            is_ruined |= 10 + 5.5 * t < claims
            t += np.random.standard_exponential() / 5
        ruined += is_ruined
    return ruined / paths


@_fast
def molecules(paths: int) -> float:
    """Gillespie's direct method."""
    total = 0.0
    for _ in range(paths):
        n, t = 0.0, np.random.standard_exponential() / 10
        while t < 20:
            n += 1 if np.random.random() * (10 + n) < 10 else -1
            t += np.random.standard_exponential() / (10 + n)
        total += n
    return total / paths
