"""The output folder: making it, holding it, and refusing to mix two runs in it."""

import itertools
import re
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from ...models.errors import InputError, printable, quoted
from ..config.folder_names import is_job_folder
from ..config.overrides import flattened
from ..config.settings import OLD_MEANINGS
from ..numerics.files import locked
from ..results.result import RESULT_NAME, load
from ..results.text_files import safe_name, write_text, yaml_text

PARTIAL = ".partial"
HYDRA = ".hydra"
_PLOTS = (
    "mean*.png",
    "error*.png",
    "phase*.png",
    "ess.png",
    "tolerance.png",
    "rare.png",
    "slopes.png",
    "quantiles.png",
    "density.png",
    "joint.png",
    "exceedance.png",
    "spectrum.png",
    "families.png",
    *("sensitivity.png", "horizon.png", "fit.png", "residuals.png", "posterior.png", "pairs.png"),
    *("coherence.png", "fragility.png", "observable*.png"),
)
_VECTORS = tuple(name.replace("png", ending) for name in _PLOTS for ending in ("pdf", "svg"))
_OUTPUTS = (
    RESULT_NAME,
    "summary.*",
    "observables.csv",
    "report.html",
    "posterior.csv",
    "fitted.yaml",
    *_PLOTS,
    *_VECTORS,
    f"[0-9]*/{RESULT_NAME}",
)
# These change how a result is reached, or what a file is called, and never the result.
_NO_EFFECT = re.compile(
    r"plots|threads|reference\.path|model\.description|model\.labels(\..*)?|model\.inputs\.\w+(\.file)?"
    r"|model\.spectra\.\w+(\.file)?|model\.(parameters|second_order)\.\w+\.file"
    r"|model\.samples(\.file)?|data\.file"
)


def new_folder(name: str) -> Path:
    """Make and return outputs/DATE_TIME_NAME, with a number added if that exists.

    Making the folder is what reserves it, so runs that start in the same second get one each.
    """
    stem = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{safe_name(name)}"
    with _writable(Path("outputs")):
        Path("outputs").mkdir(exist_ok=True)
        for count in itertools.count(1):
            folder = Path("outputs", stem if count == 1 else f"{stem}_{count}")
            with suppress(FileExistsError):
                folder.mkdir()
                break
    return folder


@contextmanager
def _writable(folder: Path) -> Iterator[None]:
    """Report any OSError in the block as an InputError about the folder."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write in {quoted(folder, 200)} ({error.strerror}); give another folder as out="
        ) from None


@contextmanager
def claimed(folder: Path, config: Mapping[str, Any], words: list[str]) -> Iterator[None]:
    """Hold the folder for a run or a sweep with this config, or raise InputError.

    Even its lock touches the folder, so call `refuse_other_work` first.
    """

    def busy() -> None:
        raise InputError(
            f"another gcm-run is working in {quoted(folder, 200)}; wait for it, or change out="
        )

    with ExitStack() as stack:
        with _writable(folder):
            (folder / HYDRA).mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / HYDRA / "lock", in_use=busy))
            if not _holds_this_run(folder, config):
                shutil.rmtree(folder / PARTIAL, ignore_errors=True)
                write_config(folder, config)
                write_text(folder / HYDRA / "overrides.yaml", yaml_text(words))
        yield


def write_config(folder: Path, config: Mapping[str, Any]) -> None:
    (folder / HYDRA).mkdir(exist_ok=True)
    write_text(folder / HYDRA / "config.yaml", yaml_text(config))


def saved_config(folder: Path) -> dict[str, Any] | None:
    """The config of the run or sweep that used the folder, or None if it has none of gcm-run's."""
    with _writable(folder):
        if (folder / RESULT_NAME).exists():
            return load(folder).config
    with suppress(OSError, ValueError, yaml.YAMLError):
        config = yaml.safe_load((folder / HYDRA / "config.yaml").read_bytes())
        if isinstance(config, dict) and config.keys() & {"checksums", "jobs"}:
            return config
    return None


def log(folder: Path, line: str) -> None:
    with suppress(OSError), (folder / "gcm-run.log").open("ab") as file:
        file.write(f"[{time.strftime('%Y-%m-%d %H:%M:%S')}] {printable(line)}\n".encode())


def refuse_other_work(folder: Path, config: Mapping[str, Any]) -> None:
    """Raises InputError if the folder, or that of a sweep's job, holds other results."""
    _holds_this_run(folder, config)
    begun = _job_names(saved_config(folder))
    for name, job in config.get("jobs", {}).items():
        place = folder / name
        with _writable(folder):
            steps = (folder / part for part in (name, *Path(name).parents[:-1]))
            if in_the_way := next((step for step in steps if step.is_file()), None):
                raise InputError(
                    f"{quoted(in_the_way, 200)} is a file, where a job's folder would be;"
                    " give another folder as out="
                )
            if (place / RESULT_NAME).exists() or (name not in begun and place.is_dir()):
                _holds_this_run(place, job)


def holds_work(folder: Path) -> bool:
    """Whether the folder has any results, plots or checkpoints in it."""
    return _first_work(folder, saved_config(folder)) is not None


def _job_names(saved: Mapping[str, Any] | None) -> set[str]:
    """The jobs' folders in a sweep's saved config, without any that lead outside the sweep's."""
    return set(filter(is_job_folder, (saved or {}).get("jobs", ())))


def _first_work(folder: Path, saved: Mapping[str, Any] | None) -> Path | None:
    """Some file that another run in this folder would overwrite, or take for its own."""
    checkpoints = f"{PARTIAL}/checkpoint_*"
    patterns = [*_OUTPUTS, checkpoints, f"[0-9]*/{checkpoints}"]
    if not saved:  # then these are some other program's
        patterns += [f"{HYDRA}/config.yaml", f"{PARTIAL}/*"]
    searches = [(folder, pattern) for pattern in patterns]
    for name in _job_names(saved):
        searches += [(folder / name, RESULT_NAME), (folder / name, checkpoints)]
    with _writable(folder):
        return next((path for place, pattern in searches for path in place.glob(pattern)), None)


def _holds_this_run(folder: Path, config: Mapping[str, Any]) -> bool:
    """False if the folder holds no work at all. Raises InputError if it holds other work."""
    saved = saved_config(folder)
    found = _first_work(folder, saved)
    if found is None:
        return False
    if saved is None:
        raise InputError(
            f"{quoted(found, 200)} is not from a run that can be resumed, and would be overwritten;"
            " give another folder as out="
        )
    if difference := _difference(saved, config):
        raise InputError(
            f"{quoted(folder, 200)} holds results of other settings: {difference};"
            " give another folder as out="
        )
    return True


def _difference(saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """How two configs differ, as in "seed was 1, not 2". None if they give the same results."""
    if _kind_text(saved) != _kind_text(wanted):
        return f"it was {_kind_text(saved)}, and this is {_kind_text(wanted)}"
    old, new = _job_configs(saved), _job_configs(wanted)
    if any("adapt" not in job for job in old):  # a release without it began this
        old, new = list(map(_as_before_adapt, old)), list(map(_as_before_adapt, new))
    old, new = list(map(_identity, old)), list(map(_identity, new))
    if old != new and all(job in new for job in old) and all(job in old for job in new):
        return "the same jobs in another order, so put the settings as they were to resume"
    for before, now in zip(old, new, strict=True):
        changed = [key for key in {**before, **now} if before.get(key) != now.get(key)]
        if not changed:
            continue
        # With another model, the other differences follow from that one.
        listed = ["model"] if changed[0] == "model" else changed[:3]
        return ", and ".join(_change_text(key, before.get(key), now.get(key)) for key in listed)
    return None


def _kind_text(config: Mapping[str, Any]) -> str:
    return f"a sweep of {len(config['jobs'])} jobs" if "jobs" in config else "one run"


def _job_configs(config: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return list(config["jobs"].values()) if "jobs" in config else [config]


def _change_text(key: str, before: object, now: object) -> str:
    if key.startswith("checksums."):
        return f"the contents of the {key.removeprefix('checksums.')} changed"
    return f"{key} was {_shown(before)}, not {_shown(now)}"


def _as_before_adapt(config: Mapping[str, Any]) -> dict[str, Any]:
    """Where adapt is not asked for, it makes no difference whether a search was free to use it."""
    chosen = [key for key in config.get("chosen", ()) if key != "adapt"]
    is_asked_for = config.get("adapt") and "adapt" not in config.get("chosen", ())
    adapt = config["adapt"] if is_asked_for else False
    return {**config, "adapt": adapt, **({"chosen": chosen} if "chosen" in config else {})}


def _identity(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that decide a job's result, by their dotted names.

    What a tolerance chose is left out, since it differs before and after the search.
    """
    flat = OLD_MEANINGS | flattened(config)
    if "limit" in config.get("chosen", ()):
        flat["adapt"] = True
    flat = {
        key: value
        for key, value in flat.items()
        if not (_NO_EFFECT.fullmatch(key) or key.removesuffix(".name") in config.get("chosen", ()))
    }
    # The order of the states and noises fixes the columns and the random numbers.
    for section in "states", "diffusion", "observables", "events":
        flat[f"the order of model.{section}"] = ", ".join(config["model"].get(section, ()))
    coupled = config["model"].get("second_order", {}).get("noise") or ()
    flat["the order of model.second_order.noise"] = ", ".join(coupled)
    return {re.sub(r"^(\w+)\.name$", r"\1", key): value for key, value in flat.items()}


def _shown(value: object) -> str:
    if value is None:
        return "unset"
    return quoted(value) if isinstance(value, str | list) else str(value)
