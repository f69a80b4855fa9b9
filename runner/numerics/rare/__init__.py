"""Subset simulation, for the mean of an observable that is 0 on all but very few paths."""
