"""Seeded experiments on the public API. Run one as `python -m experiments.NAME --help`."""
