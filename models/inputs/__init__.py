"""Measured inputs, read from users' files."""
