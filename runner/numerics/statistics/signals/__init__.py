"""What is reported of the loads."""
