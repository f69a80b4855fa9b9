"""The settings of one feature each, and what it refuses."""
