"""What is shown while a run works, and the stop that a signal asks for."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

from ...models.errors import printable
from .terminal import for_rich

_PATIENCE_SECONDS = 0.5  # before a bar appears


class Watch(Protocol):
    """Told often how much of the work is done, from 0 to 1. It stops the job by raising.

    A job of several runs names each `stage` as it begins.
    """

    def __call__(self, done: float, stage: str | None = None) -> None: ...


class Progress:
    """Silent. This is what a run from Python gets."""

    def say(self, line: str) -> None:
        pass

    @contextmanager
    def bar(self, job_title: str | None) -> Iterator[Watch]:
        yield lambda done, stage=None: None


class ShownProgress(Progress):
    """Lines on stderr, and a bar if that is a terminal."""

    def __init__(self) -> None:
        self._stop_asked = self._said_compiling = False

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """Within the block, Ctrl-C and SIGTERM raise KeyboardInterrupt, so that work is saved.

        After it the command only says its last words, and Ctrl-C is ignored.
        """
        excepthook, unraisablehook = sys.excepthook, sys.unraisablehook
        try:
            for number in signal.SIGINT, signal.SIGTERM:
                signal.signal(number, self._stop)
            yield
            self.check_stop()
        except Exception:
            self.check_stop()  # a library may have wrapped the interrupt
            raise
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            sys.excepthook, sys.unraisablehook = excepthook, unraisablehook

    def _stop(self, *_: object) -> None:
        self._stop_asked = True
        # Python would print an interrupt that lands in a finaliser, or in a C module's import.
        sys.excepthook, sys.unraisablehook = (lambda *_: None), (lambda _: None)
        raise KeyboardInterrupt

    def check_stop(self) -> None:
        """Python drops a KeyboardInterrupt that lands in a finaliser or a C callback."""
        if self._stop_asked:
            raise KeyboardInterrupt

    def say(self, line: str) -> None:
        print(printable(line), file=sys.stderr, flush=True)

    def compiling(self) -> None:
        self.check_stop()
        if not self._said_compiling:
            self._said_compiling = True
            self.say("Compiling. This happens once for each model and scheme, and is then cached.")

    @contextmanager
    def bar(self, job_title: str | None) -> Iterator[Watch]:
        display: Any = None
        # The jobs of a sweep are named at once, since many short ones add up to a long wait.
        due = time.monotonic() + (0 if job_title else _PATIENCE_SECONDS)

        title, unsaid, began = job_title or "Simulating", None, time.monotonic()

        def watch(done: float, stage: str | None = None) -> None:
            nonlocal display, title, unsaid, began
            self.check_stop()
            if stage:
                title = f"{job_title}: {stage}" if job_title else stage
                unsaid, began = stage, time.monotonic()
                if display is not None:
                    display.reset(display.task_ids[0], description=printable(title))
            if unsaid and not sys.stderr.isatty() and time.monotonic() > began + _PATIENCE_SECONDS:
                self.say(unsaid)
                unsaid = None
            if display is None and sys.stderr.isatty() and time.monotonic() >= due:
                display = stack.enter_context(_rich_bar())
                display.add_task(printable(title), total=1)
            if display is not None:
                display.update(display.task_ids[0], completed=done)

        with ExitStack() as stack:
            self.check_stop()
            if job_title and not sys.stderr.isatty():
                self.say(job_title)
            yield watch


def _rich_bar() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(file=for_rich(sys.stderr)),
        redirect_stdout=False,  # which would go around the terminal's guard
        redirect_stderr=False,
        transient=True,
    )
