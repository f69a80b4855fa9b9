"""Uncertain parameters: their correlation, tables and records, and the factors that they form."""
