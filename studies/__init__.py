"""Long studies of nbpss. Each runs as `python -m studies.NAME`; docs/evidence.md has results."""
