"""Saved fits. docs/saved-fits.md defines the format, which is kept readable for good."""
