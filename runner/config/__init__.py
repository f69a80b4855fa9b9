"""Words -> frozen settings, by way of Hydra."""
