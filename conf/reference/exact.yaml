# The model's closed form, or the moment equations of a linear model.
name: exact
