"""Fit the force of mortality, for one curve or thousands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxmort.api.compare import compare
    from jaxmort.api.fit import fit
    from jaxmort.api.results import Fits
    from jaxmort.api.streaming import fit_to_file
    from jaxmort.api.tables import mu_from_lx, table
    from jaxmort.engine.options import Prior
    from jaxmort.errors import ExtrapolationWarning, InputError
    from jaxmort.io import from_arrays, read
    from jaxmort.lifetable.agreement.api import graduation_tests
    from jaxmort.lifetable.nonparametric import empirical
    from jaxmort.lifetable.tabulation import tabulate
    from jaxmort.models import Gompertz, Law, Makeham, Parameter, PSpline, Spline, Weibull, law
    from jaxmort.storage.saved.api import load
    from jaxmort.storage.tables import write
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
    "api.compare": ("compare",),
    "api.fit": ("fit",),
    "api.results": ("Fits",),
    "api.streaming": ("fit_to_file",),
    "api.tables": ("mu_from_lx", "table"),
    "engine.options": ("Prior",),
    "errors": ("ExtrapolationWarning", "InputError"),
    "io": ("from_arrays", "read"),
    "lifetable.agreement.api": ("graduation_tests",),
    "lifetable.nonparametric": ("empirical",),
    "lifetable.tabulation": ("tabulate",),
    "storage.saved.api": ("load",),
    "storage.tables": ("write",),
    "verification": ("verify",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxmort' has no attribute '{name}'")
    home = next((home for home, names in _HOMES.items() if name in names), "models")
    return getattr(import_module(f"jaxmort.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
