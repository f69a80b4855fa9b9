"""An entry of a model's `inputs` -> its samples."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, inside, quoted
from ..language.scope import Scope
from ..text import read_text
from .at2 import read_at2
from .lines import start_of_line
from .options import Options, options_of
from .signals import Signal
from .tables.table import read_table


def input_options(name: str, entry: Any, scope: Scope) -> Options:
    with inside(f"inputs.{name}"):
        return options_of(entry, scope)


def read_input(name: str, entry: Any, folder: Path, scope: Scope) -> Signal:
    with inside(f"inputs.{name}"):
        return read_samples(options_of(entry, scope), folder)


def read_samples(options: Options, folder: Path) -> Signal:
    path = folder / options.file.replace("\\", "/")
    with inside(quoted(path, longest=200)), np.errstate(all="ignore"):
        return _scaled(_unscaled(path, options), options)


def _unscaled(path: Path, options: Options) -> Signal:
    text = read_text(path, limits.INPUT_FILE_BYTES)
    text = text[start_of_line(text, options.skip or 0) :]
    if options.skip and not text:
        raise InputError(f"has nothing after line {options.skip}; lower `skip`")
    signal = read_at2(text, options)
    if signal and options.spectrum:
        raise InputError("is a time history, and no spectrum; put it under `inputs`")
    if signal is None and path.suffix.lower() == ".at2" and options.skip is None:
        raise InputError("no 'NPTS= ..., DT= ...' line, which an AT2 record needs; restore it")
    signal = signal or read_table(text, options)
    if len(signal.times) < 2:
        raise InputError("holds fewer than two samples; give at least two")
    return signal


def _scaled(signal: Signal, options: Options) -> Signal:
    times, values = signal.times * (options.time_scale or 1), options.scale * signal.values
    if not np.isfinite(values).all():
        raise InputError("the scaled samples are not finite; lower `scale`")
    is_in_order = options.spectrum or (times[1:] > times[:-1]).all()  # a spectrum checks its own
    if not (np.isfinite(times[-1] - times[0]) and is_in_order):
        raise InputError("the times overflow or run together; change `time_scale` or `dt`")
    return replace(signal, times=times, values=values)
