"""Model, Fit and load: what users call. They hand all work to the earlier layers."""
