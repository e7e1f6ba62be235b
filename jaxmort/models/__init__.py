"""Hazards as pure JAX functions: formula, bounds, and starts read off the data."""

from jaxmort.models.classical import Gompertz, Makeham, Weibull
from jaxmort.models.declaration import Law, Parameter
from jaxmort.models.spline import Spline

__all__ = ["Gompertz", "Law", "Makeham", "Parameter", "Spline", "Weibull"]
