"""Where to put the knots: five strategies against the P-spline, on real curves."""
