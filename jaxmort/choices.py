"""The options that are chosen by name. The command lists them without importing JAX."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, SupportsFloat

from jaxmort.errors import InputError

if TYPE_CHECKING:
    import numpy as np

A0_RULES = ("andreev-kingkade", "coale-demeny", "half")
ACTS_ON = ("q", "m")
DEVICES = ("auto", "cpu", "gpu")
FORMULAS = ("auto", "forward", "central", "sliding")
INFANT_RATES = ("central", "mean")
INTERVALS = ("delta", "profile", "bootstrap")
SELECTIONS = ("test", "aic", "bic")
SOLVERS = ("scoring", "optax", "jaxopt")
JUMP_OFFS = ("fitted", "actual", "smoothed")
SURFACE_PLOTS = ("terms", "residuals", "improvement")
FORECAST_PLOTS = ("life-expectancy", "cohort-expectancy", "rates", "improvement")
FINDINGS_PLOTS = {
    "contrast": ("years", "ranked"),
    "annuity": ("years", "ranked"),
    "decomposition": ("bars",),
    "incidence": ("stacked",),
}
LINKS = ("log", "logit")
INEQUALITIES = ("e-dagger", "sd", "gini", "entropy", "iqr")
TIMINGS = ("due", "immediate", "continuous")
UNCERTAINTIES = ("auto", "selection", "scaled", "plain", "expected", "observed", "sandwich")
GROUPINGS = ("cluster", "frailty")


def pools(options: Mapping[str, object]) -> bool:
    """Whether with these options of `fit`, one fit may take curves from anywhere in the data."""
    return any(options.get(name) is not None for name in ("covariates", *GROUPINGS))


def check_choice(what: str, given: object, offered: Collection[str]) -> None:
    if given not in tuple(offered):
        raise InputError(f"There is no {what} '{given}'. Choose from: {', '.join(offered)}.")


def number(name: str, given: object) -> float:
    if isinstance(given, SupportsFloat) and not getattr(given, "ndim", 0):
        return float(given)
    raise InputError(f"{name} is {given!r}. Give one number; for several, make a call for each.")


def labelled_numbers(
    name: str, given: Any, label: str, example: str
) -> tuple["np.ndarray", "np.ndarray"]:
    """The labels of a Series or a mapping, as rising numbers, and its values."""
    import numpy as np

    try:
        labels, values = np.array(sorted((float(at), float(x)) for at, x in given.items())).T
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold a number for each {label}, as in {example}.") from None
    for at in labels[~np.isfinite(labels + values) | (np.diff(labels, prepend=np.nan) == 0)]:
        raise InputError(f"{name} has no value, or two, at {label} {at:g}. Give one.")
    return labels, values


def check_level(level: float) -> None:
    if not 0 < number("The confidence level", level) < 1:
        raise InputError(f"The confidence level is {level}. Give a number such as 0.95.")
