"""What is kept of a sweep, beside the results of its jobs."""
