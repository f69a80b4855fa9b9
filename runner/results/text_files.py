"""The text files beside a result, and safe names for them."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..numerics.files import whole_file


def strict(value: Any) -> Any:
    """Plain data for JSON, with None for whatever is not finite."""
    if isinstance(value, Mapping):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    return json.dumps(strict(value), indent=2, allow_nan=False) + "\n"


def yaml_text(value: Any) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        value, None, dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))


def safe_name(text: str) -> str:
    name = re.sub(r"[^\w=^.+-]+", "_", text)
    return name.encode(errors="replace")[:100].decode(errors="ignore")
