"""Hydra config groups and the built-in model files. Data only."""
