"""The settings of a job with data -> those of its forecast, which carry the fit's conclusion."""

from dataclasses import replace
from pathlib import Path

from ....models.fitting.unknowns import with_table
from ...config.settings import Settings
from ...numerics.fit.conclusion import fitted
from ...views.progress import Watch
from ..folder import PARTIAL, log
from .journal import FileJournal


def after_fit(settings: Settings, threads: int, watch: Watch, folder: Path | None) -> Settings:
    """Without data, they stay as they are. Without a folder, no checkpoint is kept."""
    if not (fit := settings.fit):
        return settings
    journal = FileJournal(folder / PARTIAL) if folder else None
    if folder and journal and journal.entries:
        log(folder, f"Going on from a checkpoint, with {journal.entries:,} rounds of the fit done")
    conclusion = fitted(fit.problem, fit.t_end, threads, watch, journal)
    watch(0, "Forecasting")
    return replace(
        settings,
        model=with_table(settings.model, conclusion.parameters, conclusion.states),
        dt=min(conclusion.entry["dt"], settings.t_end),
        fit=replace(fit, conclusion=conclusion),
    )
