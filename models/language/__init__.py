"""The text of a model file: YAML, names and expressions."""
