"""Fit the force of mortality, for one curve or thousands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxmort.errors import ExtrapolationWarning, InputError
    from jaxmort.fitting import Fits, compare, fit
    from jaxmort.io import from_arrays, read
    from jaxmort.models import Gompertz, Law, Makeham, Parameter, PSpline, Spline, Weibull, law

__version__ = "0.1.0"

__all__ = [
    "ExtrapolationWarning",
    "Fits",
    "Gompertz",
    "InputError",
    "Law",
    "Makeham",
    "PSpline",
    "Parameter",
    "Spline",
    "Weibull",
    "compare",
    "fit",
    "from_arrays",
    "law",
    "read",
]

# Searched in this order on first use, so that reading data or `--help` never imports JAX.
_HOMES = ("errors", "io", "models", "fitting")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"jaxmort.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'jaxmort' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
