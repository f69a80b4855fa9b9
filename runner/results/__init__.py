"""What is kept: result.h5, summaries, notes and checkpoints."""
