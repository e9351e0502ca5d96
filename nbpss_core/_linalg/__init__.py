"""Factorisations and design products."""
