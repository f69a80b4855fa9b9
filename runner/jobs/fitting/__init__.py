"""Make the fit of a job, so that its forecast can run as any other job does."""
