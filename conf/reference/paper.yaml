# Plain Milstein at the step that the model names under paper_reference.
name: paper
