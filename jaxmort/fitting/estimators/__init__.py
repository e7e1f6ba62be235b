"""The estimators that do not go through the solver, and the samples of lifetimes they read."""

from jaxmort.fitting.estimators.options import Prior

__all__ = ["Prior"]
