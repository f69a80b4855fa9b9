"""Choose the step and the ensemble that meet a tolerance. docs/method.md has the rules."""
