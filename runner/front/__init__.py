"""Settings, folders, stored results, reports, plots, sweeps and the command."""
