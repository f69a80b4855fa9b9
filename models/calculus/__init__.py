"""A model's derivatives. This is the only home of SymPy."""
