"""Model text -> checked equations -> derivatives -> compiled functions."""
