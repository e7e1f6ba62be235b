"""`fit`: batches, the knot search, and results."""

from jaxmort.fitting.api import fit
from jaxmort.fitting.comparison import compare
from jaxmort.fitting.results import Fits

__all__ = ["Fits", "compare", "fit"]
