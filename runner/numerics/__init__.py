"""Ensembles, statistics and references. Imports no Hydra, h5py, rich or Matplotlib."""
