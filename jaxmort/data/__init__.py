"""Validated, immutable containers for mortality data. NumPy only."""

from jaxmort.data.lifetimes import Lifetimes, build_lifetimes
from jaxmort.data.table import Table, build_table

Data = Table | Lifetimes

__all__ = ["Data", "Lifetimes", "Table", "build_lifetimes", "build_table"]
