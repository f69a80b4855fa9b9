"""Signals that each path has for itself: loads from a spectrum, and delayed states."""
