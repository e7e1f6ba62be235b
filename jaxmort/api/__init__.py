"""The public functions, and `Fits`: a thin layer over all the others."""
