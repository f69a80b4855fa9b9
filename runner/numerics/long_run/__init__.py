"""t_end=inf: find a horizon that is long enough, and bound the error that it leaves."""
