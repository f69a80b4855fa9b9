"""From the trials so far to the next action. Nothing here runs a simulation."""
