"""The stage for a model that only jumps. It takes the place of the step, and is exact at any dt."""
