"""The runs that give slopes: models with a moved parameter, and their differences."""
