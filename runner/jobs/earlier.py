"""What a request takes from an earlier run: under --repeat, or because `out` holds one."""

import math
import re
from typing import Any

from ...models.errors import InputError
from ...models.text import user_path
from ..config.features.tolerance import KEYS as TOLERANCE_KEYS
from ..config.keys import GROUPS, usual_name
from ..config.overrides import Grid, flattened
from ..config.settings import Settings
from ..numerics.statistics.signals.loads import layouts_of
from ..numerics.tolerance.goal import CHOOSABLE
from ..results.result import Result
from ..results.summary import Summary
from .folder import holds_work, saved_config

_LEAVES_THE_ANSWER = re.compile(r"out|plots|threads|shards|store\.paths|measure\..*|hydra\..*")


def config_to_resume(out: str) -> dict[str, Any] | None:
    """The config of the run that `out` holds, or of its sweep's first job. None if it has none."""
    out = str(out)
    if "\0" in out:  # it is refused later, with the other settings
        return None
    folder = user_path(out)
    config = saved_config(folder) if holds_work(folder) else None
    if config and "jobs" in config:
        return next(iter(config["jobs"].values()), None)
    return config


def keeps_verdict(earlier: Result, given: Grid) -> bool:
    """Whether to repeat only the final run of a tolerance, and keep its error bounds.

    That holds if no setting in `given` can change the answer. Otherwise the search is made anew.
    """
    had_tolerance = "chosen" in earlier.config
    return had_tolerance and all(_LEAVES_THE_ANSWER.fullmatch(key) for key in given)


def inherited_grid(earlier: Result, given: Grid) -> Grid:
    """The settings that --repeat takes from `earlier`, beside those that the user has `given`."""
    if "experiment" in given:
        raise InputError("--repeat would override the whole experiment; give one or the other")
    skipped = ["model", "checksums", "shards", "threads", *map(usual_name, given)]
    skipped = [key for key in skipped if key not in GROUPS]
    if "model" in given:  # another model brings its own
        skipped += ["dt", "t_end"]
    flat = flattened({key: value for key, value in earlier.config.items() if key not in skipped})
    flat.pop("reference.path", None)  # the result holds what was read from it
    dropped = ["chosen"]
    if given.get("tolerance") in ([None], ["null"]):
        dropped += TOLERANCE_KEYS
    elif not keeps_verdict(earlier, given):
        if "chosen" in earlier.config:  # the new search chooses these again
            dropped += earlier.config["chosen"]
        elif "tolerance" in given or "absolute_tolerance" in given:
            dropped += [*CHOOSABLE, "reference"]
    flat = {key: value for key, value in flat.items() if key.removesuffix(".name") not in dropped}
    if "limit" in dropped:  # it was chosen, for adapt=true
        flat["adapt"] = True
    if "targets" in flat:
        flat["targets"] = None if "model" in given else ",".join(flat["targets"])
    if "tolerance" in dropped and (found := earlier.summary.get("rare")) and "rare" not in given:
        flat["rare"] = list(found)  # so that the answer is found as it was
    if "model" in given or given.get("rare") in (["none"], [None], ["null"]):
        flat = {key: value for key, value in flat.items() if key not in ("rare", "replicas")}
    if "model" in given or given.get("slopes") in (["none"], [None], ["null"]):
        flat = {key: value for key, value in flat.items() if key not in ("slopes", "slope_change")}
    if given.get("data") in ([None], ["null"]):
        of_fit = "data", "fit", "filter", "budget", "ensemble"
        flat = {key: value for key, value in flat.items() if key.partition(".")[0] not in of_fit}
    for key in "slopes", "fit":
        if flat.get(key):
            flat[key] = ",".join(flat[key])
    if "rare" in flat:
        flat["rare"] = ",".join(flat["rare"]) or "[]"
    return {key.removesuffix(".name"): [value] for key, value in flat.items()}


def redrawn(earlier: Summary, settings: Settings) -> tuple[str, ...]:
    """What the release that stored a result drew in another way than this one does."""
    had_other_chains = any("climb" not in found for found in earlier.get("rare", {}).values())
    found = ["Subset simulation"] if had_other_chains and settings.plan.rare else []
    for name, now in layouts_of(settings.model, settings.t_end).items():
        was = earlier.get("spectra", {}).get(name)
        if (
            not was
            or "slow_lines" in was
            or earlier["t_end"] != settings.model.t_start + settings.t_end
        ):
            continue
        if now["slow_lines"] or not math.isclose(now["period"], was["period"]):
            found.append(f"The load {name}")
    return tuple(found)
