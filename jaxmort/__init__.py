"""Fit the force of mortality, for one curve or thousands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxmort.errors import ExtrapolationWarning, InputError
    from jaxmort.fitting import Fits, compare, fit
    from jaxmort.fitting.estimators import Prior
    from jaxmort.io import from_arrays, read
    from jaxmort.lifetable import empirical, graduation_tests, mu_from_lx, table, tabulate
    from jaxmort.models import Gompertz, Law, Makeham, Parameter, PSpline, Spline, Weibull, law
    from jaxmort.report import load, write
    from jaxmort.streaming import fit_to_file
    from jaxmort.verification import verify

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
    "Prior",
    "Spline",
    "Weibull",
    "compare",
    "empirical",
    "fit",
    "fit_to_file",
    "from_arrays",
    "graduation_tests",
    "law",
    "load",
    "mu_from_lx",
    "read",
    "table",
    "tabulate",
    "verify",
    "write",
]

# Imported on first use, so that reading data or `--help` never imports JAX.
_HOMES = {
    "errors": ("ExtrapolationWarning", "InputError"),
    "fitting": ("Fits", "compare", "fit"),
    "fitting.estimators": ("Prior",),
    "io": ("from_arrays", "read"),
    "lifetable": ("empirical", "graduation_tests", "mu_from_lx", "table", "tabulate"),
    "report": ("load", "write"),
    "streaming": ("fit_to_file",),
    "verification": ("verify",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxmort' has no attribute '{name}'")
    home = next((home for home, names in _HOMES.items() if name in names), "models")
    return getattr(import_module(f"jaxmort.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
