"""Criteria, scores and residuals: how well a fit predicts."""
