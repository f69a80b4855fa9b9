"""The compiled formulas. Each is written for one path and runs on a pack of paths at once.

Only `layout` is ordinary Python. The other modules are imported just to be compiled.
"""
