"""Indexed models, which are written out as they are read, so that all else sees plain ones."""
