"""A model file's document -> a checked Model."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from . import limits
from .boundaries import with_limits_observed
from .calculus.forecast import check_noise_couplings, check_sketch
from .checks import check_nesting, check_size, check_start
from .correlation import Mixing
from .errors import InputError, inside, quoted, unknown
from .events import EventReader
from .fitting.measurements import read_measurements
from .indexed.expansion import Expansion
from .indexed.names import family_and_place, grouped
from .indexed.sketch import sketch_of
from .inputs.reading import input_options, read_input
from .inputs.signals import Array, Signal
from .language.document import Document
from .language.expressions import OF_ENSEMBLE, RUNNING, Expression, constant, variable
from .language.parser import is_infinity, is_name, number, plain
from .language.scope import DYNAMIC, Scope, mapping, text
from .long_run.means import with_formulas
from .long_run.tangent import with_tangent
from .model import Model, Start, typical
from .second_order import SecondOrder
from .signals.coherence import read_coherences
from .signals.lags import with_inputs, with_lags
from .signals.reading import read_spectra
from .signals.ringing import ringing_of
from .signals.spectrum import Ringing
from .uncertain import copula
from .uncertain.factors import factors_of
from .uncertain.samples import PREFIX, declare_columns, read_samples_table, with_columns_random
from .uncertain.suites import Suites, suite_of
from .uncertain.values import check_arguments

KEYS = (
    *("parameters", "define", "states", "drift", "diffusion", "dt", "t_end", "name", "description"),
    *("calculus", "bounds", "exact", "inputs", "second_order", "observables", "tilt"),
    *("paper_reference", "correlation", "walls", "events", "spectra", "history", "indices"),
    *("labels", "samples", "t_start", "measurements", "coherence"),
)


def build_model(
    document: Document,
    name: str = "model",
    folder: Path = Path(),
    samples: Mapping[str, Signal | Array] | None = None,
    t_end: str | None = None,
) -> Model:
    """Check a document. Input files are found from `folder`, unless `samples` holds them.

    `t_end` is the run's end, where a setting takes the place of the document's.
    """
    document, samples = mapping(document, KEYS), samples or {}
    arrays = {key: values for key, values in samples.items() if not isinstance(values, Signal)}
    signals = {key: values for key, values in samples.items() if isinstance(values, Signal)}
    notes: list[str] = []
    columns = read_samples_table(document.get("samples"), folder, arrays, notes)
    expansion = Expansion(with_columns_random(document, columns), folder, arrays)

    def read(plain: Document) -> Model:
        return _Reader(plain, expansion.numbers, t_end, _Files(folder, signals, columns)).model(
            name
        )

    if sketch := sketch_of(expansion.document):
        try:
            part = read(sketch.document)
        except InputError:
            pass  # if the whole has this fault too, it is reported below
        else:
            check_sketch(part, sketch.sampled, sketch.long_drifts)
    try:
        model = read(expansion.document)
    except InputError as error:
        raise InputError(expansion.as_written(str(error))) from None
    (files := expansion.files).update({PREFIX + key: v[:, None] for key, v in columns.items()})
    return replace(
        model, document=document, arrays=files, sizes=expansion.sizes, notes=(*notes, *model.notes)
    )


class _Files(NamedTuple):
    folder: Path
    signals: Mapping[str, Signal]  # those that need no reading
    columns: Mapping[str, Array]  # of `samples`


class _Reader:
    def __init__(
        self, document: Document, numbers: Mapping[str, float], t_end: str | None, files: _Files
    ) -> None:
        self.document, self.files = document, files
        self.second_order = SecondOrder(self.document.get("second_order"))
        self.starts = self.section("states")
        self.states = list(dict.fromkeys([*self.second_order.states, *self.starts]))
        self.places = {state: i for i, state in enumerate(self.states)}
        self.noises = list(self.second_order.noise | self.section("diffusion"))
        is_timeless = self.section("observables") and not (self.section("drift") or self.noises)
        if not (self.states or is_timeless):
            raise InputError("states: missing; name each with its start value, as in {x: 1}")
        for kind, count, most in (
            ("states", len(self.states), limits.STATES),
            ("noises", len(self.noises), limits.NOISES),
            ("observables", len(self.section("observables")), limits.OBSERVABLES),
            ("spectra", len(self.section("spectra")), limits.SPECTRA),
        ):
            if count > most:
                raise InputError(f"has {count:,} {kind}; the limit is {most:,}")
        for noise, column in self.section("diffusion").items():
            if noise in self.places or not isinstance(column, dict | None):
                raise InputError(
                    f"diffusion.{noise}: expected noise, then state, as in W: {{x: 0.2}}"
                )
        if unnamed := [key for key in self.section("observables") if not is_name(key)]:
            raise InputError(
                f"observables: {quoted(unnamed[0])} is not a name; use letters, digits and _, a"
                " letter first, and give that name its text under `labels`"
            )
        self.t_end = t_end or self.document.get("t_end")
        with inside("t_start"):
            self.t_start = number(text(self.document.get("t_start") or "0"))
        self.scope = Scope(self.t_end, self.t_start)
        for section, kind, names in (
            ("states", "state", self.states),
            ("diffusion", "noise", self.noises),
            ("spectra", "load", list(self.section("spectra"))),
        ):
            for index, name in enumerate(names):
                self.scope.declare(section, name, variable(kind, index))
        self.suites = Suites(self.section("inputs"), files.folder, files.signals)
        self.suites.declare(self.scope)
        self.scope.named = {"load": len(self.section("spectra")), "input": len(self.suites.entries)}
        self.row_draws = declare_columns(files.columns, self.scope)
        self.scope.take_numbers(numbers)
        self.events = EventReader(self.section("events"), self.scope)
        # An observable may report a definition under its own name, as in {energy: energy}.
        definitions = self.section("define")
        observables = {
            name: value
            for name, value in self.section("observables").items()
            if not (name in definitions and value == name)
        }
        parameters = {k: v for k, v in self.section("parameters").items() if k not in files.columns}
        self.scope.define(
            {"parameters": parameters, "define": definitions, "observables": observables}
        )
        check_arguments(self.scope)
        self.noise_pairs, pairs = copula.split(self.document.get("correlation"), self.scope)
        self.correlations = copula.correlate(pairs, self.scope)

    def section(self, key: str, names: list[str] | None = None, kind: str = "state") -> Document:
        with inside(key):
            return mapping(self.document.get(key), names, kind)

    def expressions(
        self, key: str, names: list[str], kind: str = "state", allowed: tuple[str, ...] = DYNAMIC
    ) -> dict[str, Expression]:
        result = {}
        for name, value in self.section(key, names, kind).items():
            with inside(f"{key}.{name}"):
                result[name] = self.scope.expression(value, allowed)
        return result

    def word(self, key: str, default: str) -> str:
        with inside(key):
            return text(self.document.get(key) or default).strip()

    def positive(self, key: str) -> float | None:
        with inside(key):
            value = self.document.get(key)
            return None if value is None else self.scope.positive(value)

    def end(self, value: Any) -> float | None:
        with inside("t_end"):
            return None if value is None else self.scope.end(value)

    def model(self, name: str) -> Model:
        folder, samples, _ = self.files
        drift, diffusion = self.second_order.equations(self.scope)
        self.word("description", "")
        tilt = self.expressions("tilt", self.noises, "noise")
        mixing = Mixing(self.noise_pairs, self.noises, self.scope)
        bounds, walls = self.limits("bounds"), self.limits("walls")
        if both := bounds.keys() & walls.keys():
            raise InputError(f"walls.{self.states[min(both)]}: it has bounds too; keep one of them")
        inputs = self.suites.entries.items()
        options = {name: input_options(suite_of(name), entry, self.scope) for name, entry in inputs}
        records = {
            name: samples.get(name) or read_input(suite_of(name), entry, folder, self.scope)
            for name, entry in inputs
        }
        timeless = None if self.states else 1.0  # then one step will do
        own_draws = self.suites.draws | {"samples": self.row_draws}
        model = Model(
            name=self.word("name", name),
            document=self.document,
            states=tuple(self.states),
            noises=tuple(self.noises),
            start=tuple(self.start(state) for state in self.states),
            drift=self.drift(drift),
            diffusion=mixing.diffusion(self.diffusion(diffusion)),
            stratonovich=self.is_stratonovich(),
            bounds=bounds | walls,
            walls=tuple(walls),
            events=self.events.events(self.states),
            marks=tuple(self.events.marks),
            mixing=mixing.factor,
            inputs={},
            records=records,
            t_start=self.t_start,
            folder=folder.absolute(),
            input_options=options,
            parameters=self.fixed_parameters(),
            spectra=(spectra := read_spectra(self.section("spectra"), folder, self.scope, samples)),
            coherences=read_coherences(self.document["coherence"], spectra, self.scope),
            observables={name: self.observable(name) for name in self.section("observables")},
            tilt=mixing.tilt(
                {self.noises.index(noise): u for noise, u in tilt.items() if not u.is_zero}
            ),
            exact=tuple(map(mixing.formula, self.exact())),
            dt=self.positive("dt") or timeless,
            t_end=self.end(self.document.get("t_end")) or (timeless and self.t_start + 1),
            is_endless=is_infinity(self.t_end) and self.end(self.t_end) == math.inf,
            paper_steps=self.paper_steps(),
            measurements=read_measurements(self.section("measurements"), self.scope),
            with_own_law=tuple(name for name, own in self.scope.own_draws.items() if own),
            drawn=tuple(self.scope.drawn),
            drawn_names=tuple(self.scope.drawn_names),
            draws=tuple(self.scope.draws),
            delays=tuple(self.scope.delays),
            history=self.history(),
            labels=self.labels(),
            correlations=self.correlations,
            factors=factors_of({**self.scope.own_draws, **own_draws}, self.correlations),
            notes=tuple(self.notes_on_samples()),
            latest_start=self.scope.latest_start,
        )
        model = with_lags(with_inputs(model, self.scope.lags["input"]), self.scope.lags["load"])
        check_nesting(model)
        if not (model.states or model.is_static):
            raise InputError(
                "states: missing, though time passes in this model; add one, if only as"
                " states: {x: 0} with drift: {x: 0}"
            )
        model = with_formulas(with_tangent(with_limits_observed(model)))
        check_size(model)
        check_noise_couplings(model)
        check_start(model)
        ringing = ringing_of(model) if model.spectra else Ringing()
        spectra = {key: replace(each, ringing=ringing) for key, each in model.spectra.items()}
        return replace(model, spectra=spectra)

    def notes_on_samples(self) -> Iterator[str]:
        columns, written = list(self.files.columns), str({**self.document, "samples": None})
        if replaced := [name for name in columns if name in self.section("parameters")]:
            yield f"The table of samples gives {', '.join(replaced[:8])}, in place of `parameters`."
        if unused := [
            name for name in columns if not re.search(rf"\b{re.escape(name)}(?!\w)", written)
        ]:
            yield f"Nothing in the model uses the column {', '.join(unused[:8])} of the samples."

    def fixed_parameters(self) -> dict[str, float]:
        meanings = {name: self.scope.lookup(name) for name in self.section("parameters")}
        return {name: meaning.value for name, meaning in meanings.items() if meaning.is_number}

    def start(self, state: str) -> Start:
        with inside(f"states.{state}"):
            source = plain(text(self.starts.get(state, "0")))
            known = len(self.scope.draws)
            if (value := self.scope.random(state, source)).is_number:
                return Start(self.scope.number(source))
            if plain_law := self.plain_law(source):
                del self.scope.draws[known:]
                return plain_law
            centre, beside = (typical(value, self.scope.draws, shift) for shift in (0, 1))
            return Start(centre, abs(beside - centre), formula=value)

    def plain_law(self, source: str) -> Start | None:
        """One normal or uniform of fixed numbers, whose moments are known."""
        if not (call := re.fullmatch(r"(normal|uniform)\s*\((.*)\)", source, re.DOTALL)):
            return None
        try:
            first, second = map(self.scope.number, _two_arguments(call[2]))
        except InputError:
            return None
        return (
            Start(first, second) if call[1] == "normal" else Start(first, second - first, "uniform")
        )

    def drift(self, coupled: dict[str, Expression]) -> tuple[Expression, ...]:
        given = self.expressions("drift", self.states)
        for state in self.states:
            if state in given and state in coupled:
                raise InputError(f"drift.{state}: second_order sets it; add to its force instead")
            if state not in given and state not in coupled:
                raise InputError(
                    f"drift: the state {state!r} has none; add `{state}: 0` if it is 0"
                )
        return tuple(coupled.get(state) or given[state] for state in self.states)

    def diffusion(
        self, coupled: dict[tuple[str, str], Expression]
    ) -> dict[tuple[int, int], Expression]:
        entries = {key: f for key, f in coupled.items() if not f.is_zero}
        for noise, column in self.section("diffusion").items():
            with inside(f"diffusion.{noise}"):
                coefficients = mapping(column, self.places, "state")
            for state, value in coefficients.items():
                with inside(f"diffusion.{noise}.{state}"):
                    if (state, noise) in entries:
                        raise InputError("second_order.noise sets it too; keep one")
                    entries[state, noise] = self.scope.expression(value)
        noises = {noise: j for j, noise in enumerate(self.noises)}
        return {
            (self.places[state], noises[noise]): f
            for (state, noise), f in entries.items()
            if not f.is_zero
        }

    def is_stratonovich(self) -> bool:
        calculus = self.word("calculus", "ito").lower().replace("ô", "o").replace("ō", "o")
        if calculus not in ("ito", "stratonovich"):
            raise unknown("calculus", calculus, ("ito", "stratonovich"))
        return calculus == "stratonovich"

    def limits(self, key: str) -> dict[int, tuple[Expression, Expression]]:
        bounds = {}
        for state, pair in self.section(key, self.states).items():
            with inside(f"{key}.{state}"):
                if not isinstance(pair, list) or len(pair) != 2:
                    raise InputError("expected [lower, upper], as in [0, inf]")
                lower, upper = self.bound(pair[0], -math.inf), self.bound(pair[1], math.inf)
                if not lower < upper:
                    raise InputError(f"{lower:g} is not below {upper:g}; write [lower, upper]")
            index = self.places[state]
            bounds[index] = constant(f"lower {index}", lower), constant(f"upper {index}", upper)
        return bounds

    def bound(self, value: Any, absent: float) -> float:
        if value is None:
            return absent
        if infinite := re.fullmatch(r"([-+]?)\.?inf(inity)?", plain(text(value)), re.IGNORECASE):
            return -math.inf if infinite[1] == "-" else math.inf
        return self.scope.number(value)

    def observable(self, name: str) -> Expression:
        with inside(f"observables.{name}"):
            return self.scope.meaning(name, (*DYNAMIC, *RUNNING, *OF_ENSEMBLE, "growth"))

    def labels(self) -> dict[str, str]:
        """By name, or by family."""
        names = ["t", *self.states, *self.section("observables"), *self.section("parameters")]
        known, labels = grouped([*names, *self.section("spectra")]), {}
        for key, value in self.section("labels").items():
            with inside(f"labels.{key}"):
                name = key if key in names else key.partition("[")[0]
                if name not in known and name not in names:
                    raise unknown("state, observable or parameter", key, known)
                if len(label := text(value)) > limits.NAME_LENGTH:
                    raise InputError(f"is over {limits.NAME_LENGTH} characters long; shorten it")
            labels[name] = label
        return labels

    def history(self) -> dict[int, Expression]:
        given = self.expressions("history", self.states, allowed=("time", "drawn"))
        delayed = {family_and_place(self.states[state])[0] for state in self.scope.delayed_states}
        if unused := [state for state in given if family_and_place(state)[0] not in delayed]:
            raise InputError(
                f"history.{unused[0]}: is read only through a delay, as in {unused[0]}(t - 1);"
                " add one, or remove this"
            )
        return {self.places[state]: value for state, value in given.items()}

    def exact(self) -> tuple[Expression, ...]:
        given = self.expressions("exact", self.states, allowed=("time", "noise", "drawn"))
        if given and (missing := [state for state in self.states if state not in given]):
            raise InputError(f"exact: no closed form for {missing[0]!r}; give one for every state")
        return tuple(given[state] for state in self.states if given)

    def paper_steps(self) -> dict[str, float]:
        steps = {}
        for scheme, value in self.section("paper_reference", ["ml", "iml"], "scheme").items():
            with inside(f"paper_reference.{scheme}"):
                steps[scheme] = self.scope.positive(value)
        return steps


def _two_arguments(source: str) -> tuple[str, str]:
    depth = 0
    for position, character in enumerate(source):
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            return source[:position], source[position + 1 :]
    raise InputError("give two numbers, as in normal(mean, std) or uniform(a, b)")
