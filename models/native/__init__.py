"""The road from Numba source to cached machine code, for models and schemes alike."""
