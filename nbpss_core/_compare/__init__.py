"""Criteria, cross-validation, scores and residuals: how well a fit predicts."""
