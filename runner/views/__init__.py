"""What people see: the report, progress and plots."""
