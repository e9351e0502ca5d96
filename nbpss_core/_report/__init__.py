"""The HTML report of a fit: one page that needs no other file."""
