"""Telling a fit from observed data, without importing JAX."""

import sys
from typing import Any


def is_fit(data: Any) -> bool:
    results = sys.modules.get("jaxmort.api.results")
    return results is not None and isinstance(data, results.Fits)
