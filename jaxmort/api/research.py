"""A model's likelihood for use in other JAX programs, and data drawn from fits."""

from collections.abc import Callable
from typing import Any

from jaxmort.analysis.likelihood import log_likelihood_of
from jaxmort.analysis.simulation import simulated
from jaxmort.api.background import read_with_background
from jaxmort.data import Data
from jaxmort.errors import InputError
from jaxmort.fitting.jobs import job_for
from jaxmort.fitting.sources import HoldsState, state_of


def log_likelihood(data: object, model: object, **options: Any) -> Callable[[Any], Any]:
    """The log-likelihood of a law or a spline, as a pure JAX function of its parameters.

    Args:
        data: counts or lifetimes, as `fit` takes them.
        model: any law, or a `Spline` with the number or the positions of its knots.
        options: those of `fit` that define the likelihood: `ages`, `covariates`, `frailty`,
            `background`, `fix`, `weights`, `open_class` and `infant_rate`.

    Returns:
        A function of a dictionary like `Fits.params`, or of an array in that order. It gives the
        `loglik` of `fit`, and minus infinity where a law has no valid hazard, or knots are not
        in order inside the fitted ages. With several curves it gives one for each, and takes
        parameters that they share or one set for each. It computes in float64 whatever its
        caller uses.
    """
    data = read_with_background(data, options.pop("background", None), options.get("ages"))
    allowed = {"ages", "covariates", "frailty", "fix", "weights", "open_class", "infant_rate"}
    for name in options.keys() - allowed:
        raise InputError(f"{name} does not change a likelihood. Leave it out.")
    return log_likelihood_of(job_for(data, model, **options))


def simulate(fits: object, *, samples: int | None = None, seed: int = 0) -> Data:
    """Draw new deaths from fitted curves, for the exposures or lives that were fitted.

    Lives keep their entry, covariates, amounts and censoring. Counts have no overdispersion.

    Args:
        fits: what `fit` returned.
        samples: how many data sets to draw. They are told apart by one more key, `sample`.

    Returns:
        Data of the same kind, as `read` returns them, without the classes that were not fitted.
    """
    if not isinstance(fits, HoldsState):
        raise InputError(f"simulate takes what fit returns, and not a {type(fits).__name__}.")
    return simulated(state_of(fits), samples, seed)
