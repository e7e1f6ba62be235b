"""The free-knot spline, and the global search for its knots."""
