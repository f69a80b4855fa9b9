"""What a fit leaves: its part of the summary, its lines of an answer, and its files."""
