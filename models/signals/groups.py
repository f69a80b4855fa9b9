"""The lines of all of a model's loads, and the mixing of those that are coherent."""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import inside
from ..model import Model
from .coherence import Coherence
from .lines import Lines, for_run, lines_of
from .mixing import Mixing, mixing_of
from .shared import SharedLines
from .spectrum import Spectrum


class Group(NamedTuple):
    """Coherent loads."""

    lines: dict[str, Lines]
    mixing: Mixing


_GROUPS: WeakKeyDictionary[Coherence, dict[float, Group]] = WeakKeyDictionary()  # by t_end


def group_of(model: Model, coherence: Coherence, t_end: float) -> Group:
    return _group(coherence, [model.spectra[name] for name in coherence.names], t_end)


def lines_by_load(model: Model, t_end: float) -> list[Lines]:
    found: dict[str, Lines] = {}
    for coherence in model.coherences:
        found |= group_of(model, coherence, t_end).lines
    for name in (name for name in model.spectra if name not in found):
        with inside(f"spectra.{name}"):
            found[name] = lines_of(model.spectra[name], t_end)
    return [found[name] for name in model.spectra]


def _group(coherence: Coherence, spectra: list[Spectrum], t_end: float) -> Group:
    known = _GROUPS.setdefault(coherence, {})
    if t_end not in known:
        known[t_end] = _new_group(coherence, spectra, t_end)
    return known[t_end]


def _new_group(coherence: Coherence, spectra: list[Spectrum], t_end: float) -> Group:
    mains = [spectrum.like or spectrum for spectrum in spectra]
    loads = SharedLines(coherence, spectra, t_end + max(spectrum.lead for spectrum in mains))
    if main := coherence.like and _group(coherence.like, mains, t_end):
        like = main.lines[coherence.names[0]]
        lines = loads.lines(like.samples, like.slow_frequencies.size > 0)
    else:
        lines = loads.lines(*loads.layout())
    weights = sum(each.ranking / (each.ranking.sum() or 1) for each in lines)
    basis, frequencies = main.mixing.basis if main else None, lines[0].frequencies
    mixing = mixing_of(coherence, frequencies, lines[0].on_grid, np.asarray(weights), basis)
    # Sobol' points set the independent sources, which take the places of the loads.
    strengths = weights * mixing.strengths / len(lines)
    ranks = [(e.ranking, e.weight) for e in main.lines.values()] if main else None
    found = {}
    for k, (name, spectrum) in enumerate(zip(coherence.names, spectra, strict=True)):
        ranking, weight = ranks[k] if ranks else (strengths[k], float(strengths[k].sum()))
        own = for_run(lines[k], spectrum.lead, t_end)
        found[name] = replace(own, ranking=ranking, weight=weight)
    return Group(found, mixing)
