# Implicit Milstein: drift and noise are taken at the step's end.
name: iml
