"""The record of a fit, and the tables, predictions and files made from it."""
