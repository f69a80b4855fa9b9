"""Model text -> checked equations -> derivatives. It knows nothing of schemes or compilers."""
