"""What a fit needs of a model: its measurements, its data and its unknowns."""
