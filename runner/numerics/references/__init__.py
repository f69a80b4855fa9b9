"""What a run is compared with, and its error against that."""
