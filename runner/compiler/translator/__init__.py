"""From annotated Python functions to machine code. A run with a warm cache imports none of it."""
