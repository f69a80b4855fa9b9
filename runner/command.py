"""The `gcm-run` command: its flags, its help and its exit status."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from .. import conf
from ..models.errors import InputError
from .jobs.failures import Unfinished, failure_text, is_out_of_room
from .jobs.helpers import Artist
from .views.progress import ShownProgress
from .views.terminal import shell_line

if TYPE_CHECKING:
    from .jobs.request import Request

DONE, FAILED, BAD_INPUT, PATHS_LOST, NOT_MET, INTERRUPTED = 0, 1, 2, 3, 4, 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_NO_HELP_WANTED = {"plots=false", "threads=1"}

_HELP = """\
gcm-run: simulate an ensemble of a stochastic differential equation, and bound its error.

Usage: gcm-run [-m] [setting=value ...]
  as in  gcm-run model=duffing_holmes scheme=gciml dt=0.01

What do you want to know?
  a mean, a peak or a probability      gcm-run model=beam.yaml tolerance=1%
  a rare probability, down to 1e-13    ... tolerance=10%
  a lifetime or a stationary value     ... tolerance=2% t_end=inf
  a distribution; a spectrum           ... measure.distribution=true; measure.spectrum=true
  the slope by a parameter             ... slopes=[k,c]
  a curve, a map, a fragility curve    ... -m model.parameters.k=1,2,4,8
  which uncertainty matters most       ... sensitivity=true
  what a record says of parameters     ... data=record.csv fit=[k,c]
  how the schemes compare              ... -m scheme=ml,gceml dt=2^-4,2^-5,2^-6
  the paper's figures                  gcm-run experiment=paper_gyroscope

The model is a file of your own, or one of
  {model}

To choose by hand what a tolerance would (defaults first)
  scheme=gceml, gcsiml, gciml; uncorrected: ml, siml, iml    dt=  t_start=  t_end=
  correction=additive, parabolic, weights, kushner           ensemble=200  seed=0
  reference=fine, paper, exact, file, none                   sampling=random, sobol
  rare=NAME  replicas=32  adapt=false  watch=continuous
To steer a tolerance:  targets=  absolute_tolerance=  budget=

To keep it, and to run at scale
  out=FOLDER     where results go; give the same one again to resume
  plots=true     false; pdf or svg for a paper; all for each job of a sweep too
  experiment=    {experiment}
  store.paths=200  store.points=1001  threads=  shards=1  hydra/launcher=submitit_slurm

Flags
  -m, --multirun        run every combination of comma-separated values
  --config-dir DIR      look in DIR/model and DIR/experiment first
  --repeat RESULT       take the model and the settings from an earlier result.h5
  --cfg job|hydra|all   print the settings (--package KEY: a part), and run nothing
  --version, --help

Exit status: 0 done, 2 bad input, 3 a run lost paths, 4 the tolerance was not met or the
fit cannot be trusted, 130 interrupted, 1 anything else. docs/settings.md has the rest.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; settings are written as dt=0.01, and --help lists them")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-cd", "--config-dir", action="append", type=Path, default=[])
    parser.add_argument("--repeat", type=Path)
    parser.add_argument("-c", "--cfg", choices=["job", "hydra", "all"])
    parser.add_argument("-p", "--package")
    parser.add_argument("--resolve", action="store_true")  # Hydra's; --cfg always resolves
    parser.add_argument("--version", action="store_true")
    parser.add_argument("-h", "--help", action="store_true")
    options = parser.parse_intermixed_args(arguments)
    if options.package and not options.cfg:
        raise InputError("--package chooses a part of what --cfg prints; add --cfg all")
    return options


def _help() -> str:
    import textwrap

    def listed(group: str, indent: int) -> str:
        names = sorted(path.stem for path in (Path(conf.__file__).parent / group).glob("*.yaml"))
        return ("\n" + " " * indent).join(textwrap.wrap(", ".join(names), 88 - indent))

    return _HELP.format(model=listed("model", 2), experiment=listed("experiment", 17))


def _shown_configs(request: "Request", kind: str, package: str | None) -> Iterator[Any]:
    from .config.shown import hydra_config, part_of

    for number, job in enumerate(request.jobs[:1] if kind == "hydra" else request.jobs):
        config = {} if kind == "hydra" else job.config
        if kind != "job":
            subdir = request.subdirs[number] if request.subdirs else None
            hydra = hydra_config(
                request.composer.compose(request.choices), job.out, subdir, request.is_sweep
            )
            config = {"hydra": hydra} | config
        yield part_of(config, package) if package else config


def _falls_short(summary: dict[str, Any]) -> bool:
    from .results.verdicts import verdict_in  # not at the top, so that --help needs no NumPy

    verdict = verdict_in(summary)
    return bool(verdict and not verdict.met) or not summary.get("fit", {"met": True})["met"]


class _Command:
    def __init__(self, arguments: Sequence[str]) -> None:
        self.arguments = list(arguments)
        self.progress = ShownProgress()
        self.artist = Artist()
        self.resume = ""  # how to go on, once there is a folder

    def run(self) -> int:
        options = _parse(self.arguments)
        if options.help or options.version:
            from importlib.metadata import version

            print(_help() if options.help else f"gcm-run {version('gcm-run')}\n", end="")
            return DONE
        from .interpreter import own_process

        with own_process():
            return self._carry_out(options)

    def _carry_out(self, options: argparse.Namespace) -> int:
        if not (options.multirun or options.cfg or _NO_HELP_WANTED & {*options.words}):
            self.artist.begin()
        # Imported late, so that help and mistakes are answered at once.
        from .compiler.cache import on_build
        from .config.composition import Composer
        from .config.interpolation import literal
        from .config.overrides import read_words
        from .jobs.request import read_request

        grid, for_hydra = read_words(options.words, options.multirun)
        composer = Composer(options.config_dir, for_hydra)
        # Looking at a launcher's settings needs no -m.
        shows_launcher = options.cfg in ("hydra", "all") and any(
            word.startswith("hydra/launcher") for word in for_hydra
        )
        request = read_request(grid, composer, options.multirun or shows_launcher, options.repeat)
        for path in composer.passed_over:
            self.progress.say(f"{path} is not read; settings of your own go in an experiment.")
        if request.is_sweep or not request.jobs[0].plots or request.jobs[0].threads == 1:
            self.artist.dismiss()
        from .jobs import study
        from .views.page import Page
        from .views.report import report_run
        from .views.sweep_report import report_sweep

        if options.cfg:
            from .config.shown import shown_yaml

            configs = _shown_configs(request, options.cfg, options.package)
            print("---\n".join(map(shown_yaml, configs)), end="")
            return DONE
        with (
            self.progress.stoppable(),
            on_build(self.progress.compiling),
            study.opened(request, self.arguments) as opened,
        ):
            others = [word for word in self.arguments if not word.startswith("out=")]
            self.resume = shell_line(["gcm-run", *others, f"out={literal(str(opened.folder))}"])
            summary, page = opened.run(self.progress), Page()
            try:
                (report_sweep if request.is_sweep else report_run)(page, summary)
            except (BrokenPipeError, SystemExit):  # rich exits on a closed pipe, as into `head`
                opened.draw(summary, self.artist)
                raise
            opened.draw(summary, self.artist)
        page.files(opened.folder)
        if not request.is_sweep:
            return (
                NOT_MET if _falls_short(summary) else PATHS_LOST if summary["lost_paths"] else DONE
            )
        if any(job["status"] == "failed" for job in summary["jobs"]):
            self.progress.say(f"To try the failed jobs again, run: {self.resume}")
            return FAILED
        return NOT_MET if any(map(_falls_short, summary["jobs"])) else DONE

    def status(self) -> int:
        say = self.progress.say
        try:
            try:
                return self.run()
            finally:
                self.artist.dismiss()
        except KeyboardInterrupt:
            say(f"Stopped. To resume, run: {self.resume}" if self.resume else "Stopped.")
            return INTERRUPTED
        except InputError as error:
            say(f"gcm-run: {error}")
            return BAD_INPUT
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except Exception as error:
            if os.environ.get("HYDRA_FULL_ERROR") == "1":
                raise
            if is_out_of_room(error) and self.resume:
                say(f"gcm-run: {failure_text(error)}. Make room, and resume with: {self.resume}")
            elif isinstance(error, Unfinished):
                say(f"gcm-run: {error}. To resume, run: {self.resume}")
            else:
                say(f"gcm-run: {failure_text(error)} (HYDRA_FULL_ERROR=1 shows the traceback)")
            return FAILED


def main() -> int:
    # Nothing here gains from BLAS's threads, and they would compete with those of the ensemble.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make many objects that last, and to look through them for cycles slows a
    # short run: while they are imported, and again at the exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    return _Command(sys.argv[1:]).status()
