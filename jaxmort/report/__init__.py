"""Fits as text, plots and pages."""
