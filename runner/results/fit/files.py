"""posterior.csv, and fitted.yaml, which is the model with that table as its `samples`."""

import csv
import io
from pathlib import Path
from typing import Any

from ....models.language.scope import mapping
from ....models.model import Model
from ..result import Result
from ..text_files import write_text, yaml_text

TABLE, MODEL = "posterior.csv", "fitted.yaml"


def _with_whole_paths(value: Any, folder: Path, key: str = "") -> Any:
    """So that its files are found from another folder."""
    if isinstance(value, dict):
        return {name: _with_whole_paths(entry, folder, name) for name, entry in value.items()}
    return (
        str(folder / value.replace("\\", "/"))
        if key == "file" and isinstance(value, str)
        else value
    )


def _document(model: Model, fit: dict[str, Any]) -> dict[str, Any]:
    document = {key: section for key, section in model.document.items() if section}
    if inputs := mapping(document.get("inputs")):
        document["inputs"] = {
            k: {"file": v} if isinstance(v, str) else v for k, v in inputs.items()
        }
    document = _with_whole_paths(document, model.folder)
    parameters = mapping(document.get("parameters"))
    document["parameters"] = {k: v for k, v in parameters.items() if k not in model.with_own_law}
    if isinstance(pairs := document.get("correlation"), dict):  # the table has its own
        families = {name.partition("[")[0] for name in model.with_own_law}
        document["correlation"] = {
            k: v for k, v in pairs.items() if k.partition("[")[0] not in families
        }
    document.setdefault("t_end", fit["last_time"])
    document.setdefault("dt", fit["dt"])
    document |= {"name": f"{model.name}, fitted", "samples": {"file": TABLE, "decimal": "point"}}
    return {key: section for key, section in document.items() if section}


def write_fitted(folder: Path, model: Model, result: Result) -> None:
    """`model` has the priors."""
    text, columns = io.StringIO(), [result.parameter.index(name) for name in model.with_own_law]
    csv.writer(text).writerows([model.with_own_law, *result.posterior[:, columns].tolist()])
    write_text(folder / TABLE, text.getvalue())
    write_text(folder / MODEL, yaml_text(_document(model, result.summary["fit"])))
