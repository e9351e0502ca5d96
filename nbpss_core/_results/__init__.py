"""A fit, and the tables and files made from it."""
