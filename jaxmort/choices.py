"""The options that are chosen by name. The command lists them without importing JAX."""

from collections.abc import Collection
from typing import SupportsFloat

from jaxmort.errors import InputError

A0_RULES = ("andreev-kingkade", "coale-demeny", "half")
DEVICES = ("auto", "cpu", "gpu")
FORMULAS = ("auto", "forward", "central", "sliding")
INFANT_RATES = ("central", "mean")
INTERVALS = ("delta", "profile", "bootstrap")
SELECTIONS = ("test", "aic", "bic")
SOLVERS = ("scoring", "optax", "jaxopt")
JUMP_OFFS = ("fitted", "actual", "smoothed")
SURFACE_PLOTS = ("terms", "residuals", "improvement")
FORECAST_PLOTS = ("life-expectancy", "rates")
FINDINGS_PLOTS = {
    "contrast": ("years", "ranked"),
    "decomposition": ("bars",),
    "incidence": ("stacked",),
}
LINKS = ("log", "logit")
INEQUALITIES = ("e-dagger", "sd", "gini", "entropy", "iqr")
TIMINGS = ("due", "immediate", "continuous")
UNCERTAINTIES = ("auto", "selection", "scaled", "plain", "expected", "observed", "sandwich")


def check_choice(what: str, given: object, offered: Collection[str]) -> None:
    if given not in tuple(offered):
        raise InputError(f"There is no {what} '{given}'. Choose from: {', '.join(offered)}.")


def number(name: str, given: object) -> float:
    if isinstance(given, SupportsFloat) and not getattr(given, "ndim", 0):
        return float(given)
    raise InputError(f"{name} is {given!r}. Give one number; for several, make a call for each.")


def check_level(level: float) -> None:
    if not 0 < number("The confidence level", level) < 1:
        raise InputError(f"The confidence level is {level}. Give a number such as 0.95.")
