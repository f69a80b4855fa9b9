"""Timing and tables."""

import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from .solvers import Outcome, Solve

Key = TypeVar("Key")


def best(solves: Mapping[Key, Solve], rounds: int = 5) -> dict[Key, Outcome]:
    """Each one's fastest run. They take turns, so that a busy spell slows them all."""
    runs = [{key: solve() for key, solve in solves.items()} for _ in range(rounds)]
    return {key: min((run[key] for run in runs), key=lambda o: o.seconds) for key in solves}


def progress(stage: str) -> None:
    print(f"[{time.strftime('%H:%M:%S')}] {stage}", file=sys.stderr, flush=True)


def rounded(value: float) -> str:
    """Two digits, or three from 10 to 1,000: timings hold no more."""
    return f"{float(f'{value:.2g}'):,.0f}" if value >= 999.5 else f"{value:.{2 + (value >= 10)}g}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    print(f"\n{title}\n")
    for row in header, ["---"] * len(header), *rows:
        cells = (cell if isinstance(cell, str) else rounded(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
