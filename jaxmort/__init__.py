"""Fit the force of mortality, for one curve or thousands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxmort.collector import paused
from jaxmort.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxmort.api.backtest import backtest
    from jaxmort.api.combined import combined
    from jaxmort.api.compare import compare
    from jaxmort.api.experience import Experience, experience
    from jaxmort.api.explaining import contrast, decompose, incidence
    from jaxmort.api.fit import fit
    from jaxmort.api.fits import Fits
    from jaxmort.api.forecasts import Forecast
    from jaxmort.api.joint import joint_annuity
    from jaxmort.api.loading import load
    from jaxmort.api.measures import (
        annuity,
        assurance,
        inequality,
        life_expectancy,
        modal_age,
        survival_probability,
    )
    from jaxmort.api.posterior import Posterior
    from jaxmort.api.project import project
    from jaxmort.api.research import log_likelihood, simulate
    from jaxmort.api.streaming import fit_to_file
    from jaxmort.api.surfaces import Surfaces, fit_surface, forecast
    from jaxmort.api.tables import graduation_tests, mu_from_lx, table
    from jaxmort.engine.options import Prior
    from jaxmort.errors import ExtrapolationWarning, InputError
    from jaxmort.io import from_arrays, read
    from jaxmort.lifetable.log_rank import log_rank
    from jaxmort.lifetable.nonparametric import empirical
    from jaxmort.lifetable.splitting import split
    from jaxmort.lifetable.tabulation import tabulate
    from jaxmort.models import (
        Brass,
        Gompertz,
        Law,
        Learned,
        Makeham,
        Parameter,
        PSpline,
        Spline,
        Topals,
        Weibull,
        law,
    )
    from jaxmort.storage.tables import write
    from jaxmort.surfaces.declaration import Surface, Term
    from jaxmort.verification import verify


__all__ = [
    "Brass",
    "Experience",
    "ExtrapolationWarning",
    "Fits",
    "Forecast",
    "Gompertz",
    "InputError",
    "Law",
    "Learned",
    "Makeham",
    "PSpline",
    "Parameter",
    "Posterior",
    "Prior",
    "Spline",
    "Surface",
    "Surfaces",
    "Term",
    "Topals",
    "Weibull",
    "annuity",
    "assurance",
    "backtest",
    "combined",
    "compare",
    "contrast",
    "decompose",
    "empirical",
    "experience",
    "fit",
    "fit_surface",
    "fit_to_file",
    "forecast",
    "from_arrays",
    "graduation_tests",
    "incidence",
    "inequality",
    "joint_annuity",
    "law",
    "life_expectancy",
    "load",
    "log_likelihood",
    "log_rank",
    "modal_age",
    "mu_from_lx",
    "project",
    "read",
    "simulate",
    "split",
    "survival_probability",
    "table",
    "tabulate",
    "verify",
    "write",
]

# Imported on first use, so that reading data or `--help` never imports JAX.
_HOMES = {
    "api.combined": ("combined",),
    "api.explaining": ("contrast", "decompose", "incidence"),
    "api.compare": ("compare",),
    "api.experience": ("Experience", "experience"),
    "api.fit": ("fit",),
    "api.forecasts": ("Forecast",),
    "api.joint": ("joint_annuity",),
    "api.project": ("project",),
    "api.loading": ("load",),
    "api.backtest": ("backtest",),
    "api.surfaces": ("Surfaces", "fit_surface", "forecast"),
    "surfaces.declaration": ("Surface", "Term"),
    "api.measures": (
        "annuity",
        "assurance",
        "inequality",
        "life_expectancy",
        "modal_age",
        "survival_probability",
    ),
    "api.posterior": ("Posterior",),
    "api.research": ("log_likelihood", "simulate"),
    "api.fits": ("Fits",),
    "api.streaming": ("fit_to_file",),
    "api.tables": ("graduation_tests", "mu_from_lx", "table"),
    "engine.options": ("Prior",),
    "errors": ("ExtrapolationWarning", "InputError"),
    "io": ("from_arrays", "read"),
    "lifetable.log_rank": ("log_rank",),
    "lifetable.splitting": ("split",),
    "lifetable.nonparametric": ("empirical",),
    "lifetable.tabulation": ("tabulate",),
    "storage.tables": ("write",),
    "verification": ("verify",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxmort' has no attribute '{name}'")
    home = next((home for home, names in _HOMES.items() if name in names), "models")
    with paused():
        return getattr(import_module(f"jaxmort.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
