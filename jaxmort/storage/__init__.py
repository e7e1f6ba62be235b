"""Saved fits and table files. Writing a table needs no JAX."""
