"""The compiled formulas. Each is written for one path and runs on a pack of paths at once.

A feature's file holds its workspace, its code, and an `install` that adds it to the time loop.
"""
