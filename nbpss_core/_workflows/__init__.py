"""Whole jobs that end in a record or a table: fitting, cross-validating and comparing."""
