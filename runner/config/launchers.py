"""Which of Hydra's launchers was chosen, and Hydra's side of starting it."""

import copy
import functools
from collections.abc import Callable, Mapping
from enum import Enum
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.types import HydraContext, RunMode
from omegaconf import OmegaConf, read_write

from .composition import Composer, hydra_errors
from .interpolation import need_hydras_resolvers

Work = Callable[[int], str | None]
"""Does the task of that number, in a worker. Returns what went wrong, if anything."""

_YEAR_IN_MINUTES = 525_600
_QUIET = (
    *("hydra/job_logging=none", "hydra/hydra_logging=none"),
    *("hydra.output_subdir=null", "hydra.job.chdir=false"),
)


class Kind(Enum):
    """The launchers that need their own handling.

    Each is known by its `_target_`, since a user's own file may give a launcher any name.
    """

    BASIC = "hydra._internal.core_plugins.basic_launcher.BasicLauncher"
    JOBLIB = "hydra_plugins.hydra_joblib_launcher.joblib_launcher.JoblibLauncher"
    LOCAL = "hydra_plugins.hydra_submitit_launcher.submitit_launcher.LocalLauncher"
    SLURM = "hydra_plugins.hydra_submitit_launcher.submitit_launcher.SlurmLauncher"
    OTHER = None


class LauncherConfig:
    """The chosen launcher's name, kind and options. `choices` are the first job's overrides."""

    def __init__(self, composer: Composer, choices: Mapping[str, Any]) -> None:
        self._composer, self._choices = composer, choices
        self._hydra = composer.compose(choices).hydra
        self.name: str = self._hydra.runtime.choices["hydra/launcher"]
        with hydra_errors():
            target = OmegaConf.select(self._hydra, "launcher._target_")
        self.kind = next((kind for kind in Kind if kind.value == target), Kind.OTHER)

    def option(self, name: str) -> Any:
        need_hydras_resolvers()
        with hydra_errors():
            return OmegaConf.select(self._hydra, f"launcher.{name}")

    def plugin(self, work: Work, logs: Path, workers: int) -> "Plugin":
        """Set the launcher up to call `work`, with its logs in `logs`. `workers` is for joblib."""
        need_hydras_resolvers()
        config = copy.deepcopy(self._composer.compose(self._choices, _QUIET))
        place = str(logs.resolve()).replace("${", "\\${")
        escaped = place.replace("'", "\\'")
        with hydra_errors(), read_write(config.hydra):
            if self.kind is Kind.LOCAL and not self._is_given("timeout_min"):
                config.hydra.launcher.timeout_min = _YEAR_IN_MINUTES
            if self.kind is Kind.JOBLIB:
                config.hydra.launcher.n_jobs = workers
            if config.hydra.job.name == "UNKNOWN_NAME":
                config.hydra.job.name = "gcm-run"
            config.hydra.sweep.dir = place
            # Workers compose their config anew from `overrides.hydra`.
            config.hydra.overrides.hydra.extend(
                [f"hydra.sweep.dir='{escaped}'", "hydra.sweep.subdir=."]
            )
            context = HydraContext(self._composer.loader, Callbacks(config))
            function = functools.partial(_do_task, work)
            return Plugin(Plugins.instance().instantiate_launcher(context, function, config))

    def _is_given(self, option: str) -> bool:
        """Whether the user set the option, in a word or a file, even if to its default value."""
        loader, overrides = self._composer.loader, self._hydra.overrides
        words = [*overrides.hydra, *overrides.task]
        parts = loader.compute_defaults_list("config", words, RunMode.RUN).defaults
        files = [loader.repository.load_config(p.config_path) for p in parts if p.config_path]
        own = [file.config for file in files if file and file.provider != "submitit_launcher"]
        return option in str([words, own])


def _do_task(work: Work, config: Any) -> str | None:
    return work(config.task)


class Plugin:
    """Hydra's launcher, set up. It can be pickled for a worker."""

    def __init__(self, launcher: Any) -> None:
        self._launcher, self._singletons = launcher, Singleton.get_state()

    def launch(self, count: int) -> list[str | None]:
        runs = self._launcher.launch([[f"+task={task}"] for task in range(count)], 0)
        return [run.return_value for run in runs]

    # submitit's `launch` hides the jobs, and gives up at the first that fails. So its two halves
    # are offered apart.

    def executor(self) -> Any:
        """submitit's executor, with the options that Hydra's plugin would give it."""
        import submitit
        from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

        cluster, common = self._launcher._EXECUTOR, BaseQueueConf.__dataclass_fields__
        options = {
            name if name in common else f"{cluster}_{name}": value
            for name, value in self._launcher.params.items()
        }
        at_start = {name: options.pop(name) for name in [*options] if "max_num_timeout" in name}
        executor = submitit.AutoExecutor(options.pop("submitit_folder"), cluster, **at_start)
        executor.update_parameters(**options)
        return executor

    def run_in_worker(self, task: int) -> str | None:
        words = [f"+task={task}"]
        run = self._launcher(words, "hydra.sweep.dir", task, str(task), self._singletons)
        failure: str | None = run.return_value
        return failure
