# Semi-implicit Milstein: the drift is taken at the step's end.
name: siml
