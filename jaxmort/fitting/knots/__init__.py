"""The global search for the knots of a spline."""
