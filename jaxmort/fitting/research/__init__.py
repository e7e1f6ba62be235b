"""Fits as differentiable functions of the data and of the knots, and a search of your own."""
