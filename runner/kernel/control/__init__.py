"""The length of a step: estimates of its error, and its halving where they are too large."""
