"""The compiled part of subset simulation: how near a path came to an event, and its chain."""
