"""Lists and matrices from files."""
