"""A family's log-density and its derivatives, on NumPy arrays."""
