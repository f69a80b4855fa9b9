"""What a request takes from an earlier run: under --repeat, or because `out` holds one."""

import re
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ..config.keys import GROUPS, usual_name
from ..config.overrides import Grid, flattened
from ..config.tolerance import KEYS as TOLERANCE_KEYS
from ..numerics.tolerance.goal import CHOOSABLE
from ..results.result import Result
from .folder import holds_work, saved_config


def begun_config(out: str) -> dict[str, Any] | None:
    """That of the run in a folder, or of its sweep's first job."""
    if "\0" in (out := str(out)):
        return None
    folder = Path(out).expanduser() if out.startswith("~/") else Path(out)
    config = saved_config(folder) if holds_work(folder) else None
    return next(iter(config["jobs"].values()), None) if config and "jobs" in config else config


def keeps_verdict(earlier: Result, given: Grid) -> bool:
    """Whether a tolerance's final run is repeated as it was. Any other change searches anew."""
    is_idle = re.compile(r"out|plots|threads|shards|store\.paths|measure\..*|hydra\..*").fullmatch
    return "chosen" in earlier.config and all(map(is_idle, given))


def grid_of(earlier: Result, given: Grid) -> Grid:
    if "experiment" in given:
        raise InputError("--repeat would override the whole experiment; give one or the other")
    skipped = ["model", "checksums", "shards", "threads", *map(usual_name, given)]
    skipped = [key for key in skipped if key not in GROUPS] + ["dt", "t_end"] * ("model" in given)
    flat = flattened({key: value for key, value in earlier.config.items() if key not in skipped})
    flat.pop("reference.path", None)  # the result holds what was read from it
    dropped = ["chosen"]
    if given.get("tolerance") in ([None], ["null"]):
        dropped += TOLERANCE_KEYS
    elif not keeps_verdict(earlier, given):
        is_new = given.keys() & TOLERANCE_KEYS[:2]
        dropped += earlier.config.get("chosen", [*CHOOSABLE, "reference"] if is_new else [])
    flat = {key: value for key, value in flat.items() if key.removesuffix(".name") not in dropped}
    if "limit" in dropped:  # it was chosen, for adapt=true
        flat["adapt"] = True
    if "targets" in flat:
        flat["targets"] = None if "model" in given else ",".join(flat["targets"])
    return {key.removesuffix(".name"): [value] for key, value in flat.items()}
