"""All that drives a path: its start, its random parameters, and its Brownian increments."""
