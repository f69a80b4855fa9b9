"""Rates, hazards, exponents and limits: how each follows from what the paths remember."""
