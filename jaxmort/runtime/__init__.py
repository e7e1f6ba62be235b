"""Compiling, keeping and placing kernels."""
