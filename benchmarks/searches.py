"""The CPU time of a whole search for a tolerance, beside an earlier release. They take turns."""

from pathlib import Path
from typing import Any

from .accuracy import QUESTIONS, settings_of, truth_of
from .measure import progress, table
from .released import EARLIER_SEARCHES, workers
from .tolerance import known_cases
from .workers import Worker

EVENTS = Path(__file__).with_name("events.json")


def _seconds(pair: tuple[Worker, Worker], searches: list[dict[str, Any]]) -> list[float]:
    """Of each worker the first time, which compiles, and then the second."""
    totals = [0.0] * 4
    for settings in searches:
        for k, worker in enumerate(2 * pair):
            summary = worker.run(settings)
            assert summary["tolerance"]["met"]
            totals[k] += summary["cpu"]
    return totals


def main(quick: bool) -> None:
    seeds, events = range(1 if quick else 3), list(known_cases(EVENTS).values())
    cases = {}
    for question in QUESTIONS:
        settings = settings_of(question, truth_of(question))
        cases[question.name] = [settings | {"seed": seed} for seed in seeds]
    cases[f"{len(events)} models with events, at 2%"] = [
        {"model": model, "tolerance": 0.02} for model, _ in events[: 2 if quick else None]
    ]
    rows = []
    with workers(EARLIER_SEARCHES) as pair:
        for name, searches in cases.items():
            progress(name)
            cold_earlier, cold, earlier, now = _seconds(pair, searches)
            rows.append([name, earlier, now, now / earlier, cold / cold_earlier])
    header = ["", EARLIER_SEARCHES, "now", "ratio", "with compiling"]
    table("CPU seconds on one thread, to a tolerance", header, rows)
