"""Files, data frames and arrays to containers. No JAX."""

from jaxmort.io.arrays import from_arrays
from jaxmort.io.reading import read

__all__ = ["from_arrays", "read"]
