# Move each path. Weak order 2, and no weights.
name: additive
