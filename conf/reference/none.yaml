# No comparison.
name: none
