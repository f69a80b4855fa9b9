"""Carry out a request: its folder, its jobs and their launcher."""
