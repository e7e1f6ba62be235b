"""The covariance of fitted curves, in the form that the user asks for."""

import numpy as np
from jaxtyping import Array
from scipy.special import ndtri, stdtrit

from jaxmort.engine.blocks import Block, shape_of
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Count, Posed
from jaxmort.engine.schemes import lay_out
from jaxmort.errors import InputError
from jaxmort.estimators.registry import estimator_of
from jaxmort.families.registry import family_of
from jaxmort.fitting.runner import each_block
from jaxmort.inference.covariance import covariance
from jaxmort.models.base import Theta
from jaxmort.objectives.base import Objective
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows

FORMS = ("scaled", "plain", "expected", "observed", "sandwich")


def covariance_of(job: Job, estimates: Estimates, form: str) -> np.ndarray:
    """Each curve's covariance of `theta`."""
    if form not in FORMS:
        raise InputError(f"There is no uncertainty '{form}'. Choose from: {', '.join(FORMS)}.")
    plain = estimator_of(job).errors_from
    if form in ("plain", plain):
        return estimates.covariance
    if form == "scaled":
        return estimates.covariance * inflation(job, estimates)[:, None, None]
    if plain == "none" or (form != "sandwich" and plain not in ("expected", "observed")):
        raise InputError(
            f"The method '{job.method_name}' has no {form} information. Use 'scaled' or 'plain'."
        )
    if form == "expected" and not job.kind.placed:
        raise InputError("Deaths in intervals have no expected information. Use 'observed'.")
    if form == "sandwich" and not (job.objective.one_term_per_class and job.objective.smooth):
        raise InputError(
            "The sandwich needs a smooth loss with one term for each age class. Use 'scaled'."
        )
    most = family_of(job).most_rows

    def work(curves: np.ndarray, block: Block) -> np.ndarray:
        rows, lanes = shape_of(block.cells, most)
        objective = job.objective_of(block.cells.kind)
        posed = posed_as_fitted(take_rows(estimates, curves), block)
        return _covariance(
            (posed, estimates.theta[curves]), rows, objective=objective, form=form, lanes=lanes
        )

    result = np.full_like(estimates.covariance, np.nan)
    for curves, part in each_block(lay_out(job, most).batches, work):
        result[curves] = part
    return result


def inflation(job: Job, estimates: Estimates) -> np.ndarray:
    """The factor on the plain variance: the dispersion, where it is known and above 1."""
    if estimator_of(job).errors_from == "residuals":
        return np.ones(len(estimates.status))
    return np.fmax(estimates.columns["dispersion"], 1)


def quantile(job: Job, estimates: Estimates, level: float) -> np.ndarray:
    """Each curve's half-width in standard errors: Student's where they come from residuals."""
    if not 0 < level < 1:
        raise InputError(f"The confidence level is {level}. Give a number such as 0.95.")
    if estimator_of(job).errors_from != "residuals":
        return np.full(len(estimates.status), ndtri((1 + level) / 2))
    return stdtrit(estimates.columns["n_cells"] - estimates.columns["n_params"], (1 + level) / 2)


def posed_as_fitted(estimates: Estimates, block: Block) -> Posed:
    return Posed(estimates.model, block.cells, estimates.lower, estimates.upper)


@Kernel
def _covariance(
    rows: tuple[Posed, Array], count: Count, *, objective: Objective, form: str, lanes: int
) -> Array:
    def one(posed: Posed, theta: Theta) -> Array:
        free = (theta > posed.lower) & (theta < posed.upper)
        return covariance(form, objective, posed.model, theta, free, posed.cells)[0]

    return map_rows(one, rows, count, lanes)
