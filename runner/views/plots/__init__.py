"""The PNG plots of runs and sweeps."""
