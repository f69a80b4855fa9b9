"""How fast the states that noise drives forget or turn, which is what a step must resolve."""

from typing import Any

import numpy as np

from ..compiler.compiled import CompiledModel, Probe, entry_states
from ..compiler.records import LANES, Array
from .moments import Estimate

TOO_FAST = 2.5  # rate × dt, beyond which the spread is wrong under any correction
_TIMES = 5
_MOST_STATES = 100  # whose modes are all found
_SHARE = 0.05  # of a mode that must lie in noisy states


@np.errstate(all="ignore")
def noisy_rate(
    compiled: CompiledModel, times: Array, estimate: Estimate, lasting: bool = False
) -> float:
    """The largest |eigenvalue| of J among the modes that noise drives, at typical states.

    With `lasting`, the modes that outlive a tenth of the run count too.
    """
    probe, m = Probe(compiled), len(compiled.model.states)
    J, f = probe.terms.J, probe.terms.f
    if not (J.count and (f.count or lasting)):
        return 0.0
    scatter, rates = np.random.default_rng(0).standard_normal((m, LANES)), []
    lanes = 1 if m > 20 or not J.uses_state else 5
    for slot in np.linspace(0, len(times) - 1, _TIMES + 1).astype(int)[1:]:
        mean, std = estimate.mean[slot, :m, None], np.nan_to_num(estimate.std[slot, :m, None])
        probe.move(times[slot - 1], mean + std * scatter)
        noises = probe.values(f)
        for lane, matrix in enumerate(probe.jacobians(lanes)):
            if np.isfinite(matrix).all():
                noisy = np.unique(entry_states(f)[noises[:, lane] != 0])
                matrix, noisy = _fastest_part(matrix, noisy)
                rates.append(_rate(matrix, noisy, 10 / times[-1] if lasting else -np.inf))
    return float(np.median(rates)) if rates else 0.0


def _fastest_part(matrix: Array, noisy: Array) -> tuple[Array, Any]:
    """Of a large model, the states nearest to its fastest noisy one, since fast modes are local."""
    if len(matrix) <= _MOST_STATES:
        return matrix, noisy
    from scipy.sparse import csgraph, csr_matrix

    links = csr_matrix(np.abs(matrix))
    squared_rates = (links @ links).diagonal()  # free of units
    candidates = noisy if len(noisy) else np.arange(len(matrix))
    start = candidates[np.argmax(squared_rates[candidates])]
    near = csgraph.breadth_first_order(links, start, False, False)[:_MOST_STATES]
    return matrix[np.ix_(near, near)], np.flatnonzero(np.isin(near, noisy))


def _rate(matrix: Array, noisy: Array, slow_decay: float) -> float:
    try:
        values, vectors = np.linalg.eig(matrix)
        shares = np.abs(vectors * np.linalg.inv(vectors).T)[noisy].sum(axis=0)  # free of units
    except np.linalg.LinAlgError:
        return float(np.abs(np.diag(matrix)).max())
    is_lasting = -values.real < slow_decay
    # A plain step damps or feeds a turning motion at the rate ω²dt/2, for as long as that lasts.
    spoiling = np.square(values.imag[is_lasting]) * 10 / slow_decay
    return float(
        np.append(np.abs(values[~(shares < _SHARE) | is_lasting]), spoiling).max(initial=0)
    )
