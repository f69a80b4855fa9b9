"""Whole commands of the last commit, against an earlier release. Both are installed afresh."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from .measure import progress, table
from .process import FIRST_JOB, seconds_of
from .workers import Worker

EARLIER, EARLIER_SEARCHES = "12f4050", "9e9f9f5"
_CHECKOUT = Path(__file__).parents[1]
_CHAOS = ["model=duffing_holmes", "tolerance=1%"]


def installed(commit: str, folder: Path, program: str = "gcm-run") -> str:
    progress(f"Installing {commit}")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    in_full = subprocess.check_output(["git", "rev-parse", commit], cwd=_CHECKOUT, text=True)
    source = f"git+{_CHECKOUT.as_uri()}@{in_full.strip()}"
    subprocess.run([folder / "bin" / "pip", "install", source], check=True, capture_output=True)
    return str(folder / "bin" / program)


@contextmanager
def workers(commit: str) -> Iterator[tuple[Worker, Worker]]:
    """One of that release, and one of this checkout. Their cache starts empty."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, GCM_CACHE_DIR=folder):
        pair = Worker(installed(commit, Path(folder, commit), "python")), Worker()
        try:
            yield pair
        finally:
            for worker in pair:
                worker.close()


def _seconds(command: str, words: list[str], is_warm: bool) -> float:
    with tempfile.TemporaryDirectory() as empty:
        return seconds_of([command, *words], f"{command}.cache" if is_warm else empty)


def main(quick: bool) -> None:
    cases = {
        "the README's first command, with an empty cache": (FIRST_JOB, False, 5),
        "the same with a warm cache": (FIRST_JOB, True, 15),
        "`model=duffing_holmes tolerance=1%`, warm": (_CHAOS, True, 9),
    }
    with tempfile.TemporaryDirectory() as folder:
        commands = [installed(commit, Path(folder, commit)) for commit in (EARLIER, "HEAD")]
        rows = []
        for name, (words, is_warm, rounds) in cases.items():
            progress(name)
            pairs = [
                [_seconds(command, words, is_warm) for command in commands]
                for _ in range(1 + (1 if quick else rounds))
            ][1:]  # the first fills the caches
            ratio = statistics.median(now / earlier for earlier, now in pairs)
            rows.append([name, *map(statistics.median, zip(*pairs, strict=True)), ratio])
    table("The median seconds of whole commands", ["", EARLIER, "now", "ratio"], rows)
