"""Models and formulas -> cached machine code. This is the only home of LLVM."""
