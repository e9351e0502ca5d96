"""Readers for tables, graphs, formulas and model files."""
