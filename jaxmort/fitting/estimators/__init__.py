"""The estimators that do not go through the solver, and the samples of lifetimes they read."""
