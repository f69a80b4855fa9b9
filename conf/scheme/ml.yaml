# Explicit Milstein.
name: ml
