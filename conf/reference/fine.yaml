# The scheme's additively corrected form at dt/reference.refine, on the same paths.
name: fine
