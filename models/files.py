"""Find a model file, read it, and apply `model.key=value` overrides."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import limits
from .errors import InputError, inside, quoted, unknown
from .inputs.signals import Array, Signal
from .language.document import Document, read_document
from .language.parser import plain
from .language.scope import mapping
from .model import Model
from .reader import KEYS, build_model
from .text import read_text, user_path
from .uncertain.samples import PREFIX
from .uncertain.suites import suite_of

SUFFIXES = (".yaml", ".yml")
_BUILT_IN = Path(__file__).parent.with_name("conf")


def named_models(folders: Sequence[Path]) -> dict[str, Path]:
    """The model files in `folders` by name. An earlier folder hides a later one."""
    return {
        path.stem: path
        for folder in reversed(folders)
        for path in sorted(folder.glob("*"))
        if path.suffix.lower() in SUFFIXES
    }


def find_model(choice: str, folders: Sequence[Path]) -> Path:
    """The file that `model=choice` means."""
    known = named_models(folders)
    path = user_path(choice)
    if path.suffix.lower() in SUFFIXES:
        is_bare_name = choice == path.name
        if is_bare_name and not path.exists():  # such as cir.yaml, for the built-in cir
            return known.get(path.stem, path)
        return path
    if choice in known:
        return known[choice]
    with suppress(OSError):  # such as a name that is too long
        if nearby := [choice + suffix for suffix in SUFFIXES if Path(choice + suffix).is_file()]:
            raise InputError(
                f"unknown model {quoted(choice)}; for the file, write model={nearby[0]}"
            )
    raise InputError(f"{unknown('model', choice, known)} (or give the path of a .yaml file)")


def load_model(
    path: Path, overrides: Mapping[str, Any] | None = None, t_end: str | None = None
) -> Model:
    """Read and check a model file, with `overrides` and `t_end` as for `model_with`."""
    with inside(path.stem if path.is_relative_to(_BUILT_IN) else str(path)):
        document = read_document(read_text(path, limits.MODEL_FILE_BYTES))
        return model_with(document, overrides or {}, path.stem, path.parent, t_end=t_end)


def model_with(
    document: Document,
    overrides: Mapping[str, Any],
    name: str,
    folder: Path = Path(),
    samples: Mapping[str, Signal | Array] | None = None,
    t_end: str | None = None,
) -> Model:
    """The model of a document, changed by overrides such as {"parameters.alpha": "3"}.

    `name` is used if the document has none. Input files are looked for in `folder`, except those
    whose `samples` are given, as when a stored result is repeated. `t_end` is the setting, if any.
    """
    document = copy.deepcopy(mapping(as_text(document), KEYS))
    for key, value in overrides.items():
        with inside(f"model.{key}"):
            _override(document, key.split("."), as_text(value))
    # Stored samples no longer stand for an input whose file or scale is overridden.
    paths = [key.split(".") for key in overrides if "." in key]
    changed = {path[1] for path in paths if path[0] in ("inputs", "spectra")}
    for section, key, *rest in paths:  # an array is stored before its scale
        if section in ("parameters", "second_order") and rest != ["scale"]:
            changed.add(key if section == "parameters" else f"second_order_{key}")
    kept = {key: value for key, value in (samples or {}).items() if suite_of(key) not in changed}
    if any(key.partition(".")[0] == "samples" for key in overrides):
        kept = {key: value for key, value in kept.items() if not key.startswith(PREFIX)}
    model = build_model(document, name, folder, kept, t_end)
    for key in overrides:
        if key.replace("parameters.", PREFIX, 1) in model.arrays and key.startswith("parameters."):
            raise InputError(
                f"model.{key}: the table of samples gives it; leave it out of model.samples.columns"
            )
    return model


def as_text(value: Any) -> Any:
    """Python or Hydra values in the form that `read_document` gives."""
    if isinstance(value, Mapping):
        return {str(key): as_text(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_text(entry) for entry in value]
    return None if value is None else str(value)


def _override(document: Document, path: list[str], value: Any) -> None:
    """Set the entry at `path`, such as ["drift", "x"], in place. None removes it."""
    if path[0] not in KEYS:
        if path[0] in mapping(document.get("parameters")):
            raise InputError(f"write model.parameters.{path[0]}")
        raise unknown("key", path[0], KEYS)
    *parents, last = map(plain, path)
    section = document
    for key in parents:
        if parents[0] in ("inputs", "spectra", "samples") and isinstance(
            section.get(key), str | list
        ):
            section[key] = {"file": section[key]}
        section[key] = mapping(section.get(key))
        section = section[key]
    # Elsewhere a new name is either refused by the reader or is what the user meant.
    family, bracket, _ = last.partition("[")
    is_element = bracket and any(key.partition("[")[0] == family for key in section)
    if parents in (["parameters"], ["define"]) and last not in section and not is_element:
        raise unknown("parameter" if parents == ["parameters"] else "definition", last, section)
    if value is None and parents != ["parameters"]:
        section.pop(last, None)
    else:
        section[last] = value
