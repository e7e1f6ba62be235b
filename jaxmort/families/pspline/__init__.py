"""The penalised spline."""
