"""How uncertain fitted curves are, in the form that the user asks for."""

import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri, stdtrit

from jaxmort import choices
from jaxmort.choices import check_choice, check_level
from jaxmort.engine.blocks import Block
from jaxmort.engine.kernels import Posed
from jaxmort.engine.schemes import lay_out
from jaxmort.errors import InputError
from jaxmort.families.registry import family_of
from jaxmort.fitting.runner import each_block
from jaxmort.fitting.state import FitState, on_its_device
from jaxmort.inference.covariance import covariance
from jaxmort.inference.doubt import Doubt
from jaxmort.inference.quantities import Companion, Spread, Summary
from jaxmort.models.base import Theta
from jaxmort.objectives.base import Objective
from jaxmort.old_age import SLOPE_IN_DOUBT, is_old
from jaxmort.runtime.kernel import Count, Kernel, map_rows

_NO_ERRORS = "this method gives no standard errors."
_OF_POSTERIOR = (
    "These are the posterior's own limits, which uncertainty='scaled' does not widen. To allow "
    "for overdispersion, draw it so: fits.posterior(uncertainty='scaled')."
)
_UNDETERMINED = (
    "the value is fixed, on a bound or infinite, or the data do not determine it. Try a smaller "
    "model, or stay inside the fitted ages."
)


def spread_of(fits: FitState, level: float, form: str, of_curve: bool = True) -> Spread:
    """Student's quantiles serve where the standard errors come from residuals."""
    check_level(level)
    z = np.full(len(fits), ndtri((1 + level) / 2))
    if fits.estimator.errors_from == "residuals":
        z = stdtrit(degrees_of_freedom(fits), (1 + level) / 2)
    companion = None
    if form == "selection":
        if not fits.has_companion:
            # Both evaluators can then compile while the companion is fitted.
            fits.estimates.prepare_evaluator()
            family_of(fits.companion_job()).blank(len(fits)).prepare_evaluator()
        smooth, form = fits.companion(), "scaled"
        doubt = Doubt(_covariance_of(smooth, form), smooth.estimates.inverse)
        companion = Companion(smooth.estimates.model, smooth.estimates.theta, doubt)
    covariance = _covariance_of(fits, form)
    if of_curve:
        # A parameter that data hardly touch moves the curve only as far as its bounds allow.
        room = (fits.estimates.upper - fits.estimates.lower) ** 2
        loose = np.diagonal(covariance, axis1=1, axis2=2) > 1e4 * room
        alone = np.where(loose, room, 0)[:, None] * np.eye(room.shape[1])
        covariance = np.where(loose[:, None] | loose[..., None], alone, covariance)
    closing = _doubt_of_closing(fits) if of_curve and form != "plain" else None
    return Spread(Doubt(covariance, fits.estimates.inverse, closing), z, companion)


def degrees_of_freedom(fits: FitState) -> Float[np.ndarray, " curves"]:
    """Those of the standard errors, which are infinite unless they come from residuals."""
    spare = fits.estimates.columns["n_cells"] - fits.estimates.columns["n_params"]
    return spare if fits.estimator.errors_from == "residuals" else np.full(len(fits), np.inf)


def _doubt_of_closing(fits: FitState) -> Float[np.ndarray, " curves"] | None:
    estimates, oldest = fits.estimates, fits.estimates.columns["age_max"]
    closed = (estimates.columns["open_class"] == 1) & estimates.human & is_old(oldest)
    if not fits.job.growth or not closed.any():
        return None
    # Rates do not show the growth, which is then taken as 0.
    return closed * SLOPE_IN_DOUBT * (1 if fits.job.kind.counted else 2)


@on_its_device
def parameter_covariance(fits: FitState, uncertainty: str) -> Float[np.ndarray, "curves p p"]:
    """That of the reported parameters, with NaN for any that has no standard error."""
    estimates, chosen = fits.estimates, list(fits.parameters.values())
    form = form_of(fits, uncertainty, of_curve=False)
    of_theta = _covariance_of(fits, "plain" if form == "posterior" else form)
    with np.errstate(invalid="ignore"):
        covariance = fits.estimator.parameter_covariance(estimates, of_theta)[:, chosen][
            ..., chosen
        ]
    known = np.isfinite(estimates.errors[:, chosen])
    return np.where(known[:, :, None] & known[:, None], (covariance + covariance.mT) / 2, np.nan)


def form_of(fits: FitState, asked: str, of_curve: bool = True) -> str:
    """The form that is used. Only a function of the curve alone can allow for the selection."""
    check_choice("uncertainty", asked, choices.UNCERTAINTIES)
    selected = of_curve and fits.family.companion is not None
    if asked == "selection" and not selected:
        raise InputError(
            "The uncertainty 'selection' is for the delta method on the curve of a spline with "
            "free knots, not on its parameters. Use 'scaled'."
        )
    form = (
        (fits.job.uncertainty or ("selection" if selected else "scaled"))
        if asked == "auto"
        else asked
    )
    return "posterior" if fits.estimator.credible and form in ("scaled", "plain") else form


def notes_on_form(fits: FitState, asked: str) -> list[str]:
    return [_OF_POSTERIOR] if asked == "scaled" and fits.estimator.credible else []


def notes_on_intervals(fits: FitState, found: Summary) -> list[str]:
    lacking = ~np.isnan(found.estimate) & ~np.isfinite(found.upper - found.lower)
    why = _NO_ERRORS if fits.estimator.errors_from == "none" else _UNDETERMINED
    count = lacking.any(axis=1).sum()
    return [f"For {count:,} curve(s) an interval is empty or has no end: {why}"] if count else []


def _covariance_of(fits: FitState, form: str) -> np.ndarray:
    """Each curve's covariance of `theta`."""
    job, estimates, plain = fits.job, fits.estimates, fits.estimator.errors_from
    if form in ("plain", plain):
        return estimates.covariance
    if form == "scaled":
        return estimates.covariance * inflation(fits)[:, None, None]
    job.refuse_robust(f"{form} information: only the sandwich holds", "Use 'auto'.")
    if plain == "none" or (form != "sandwich" and plain not in ("expected", "observed")):
        raise InputError(
            f"The method '{job.method_name}' has no {form} information. Use 'scaled' or 'plain'."
        )
    if form == "expected" and not job.kind.placed:
        raise InputError("Deaths in intervals have no expected information. Use 'observed'.")
    objective = job.objective
    if form == "sandwich" and not (objective.one_term_per_class and objective.smooth):
        raise InputError(
            "The sandwich needs a smooth loss with one term for each age class. Use 'scaled'."
        )

    def work(curves: np.ndarray, block: Block) -> np.ndarray:
        posed = fits.posed(curves, block)
        rows, lanes = fits.family.optimiser.shape_of(posed.cells)
        objective = job.objective_of(posed.cells.kind)
        return _covariance(
            (posed, estimates.theta[curves]), rows, objective=objective, form=form, lanes=lanes
        )

    result = np.full_like(estimates.covariance, np.nan)
    for curves, part in each_block(lay_out(job, fits.family.most_rows).batches, work):
        result[curves] = part
    return result


def inflation(fits: FitState) -> np.ndarray:
    """The factor on the plain variance: the dispersion, where it is known and above 1."""
    if fits.estimator.errors_from in ("residuals", "sandwich"):  # those hold it already
        return np.ones(len(fits))
    return np.fmax(fits.estimates.columns["dispersion"], 1)


@Kernel
def _covariance(
    rows: tuple[Posed, Array], count: Count, *, objective: Objective, form: str, lanes: int
) -> Array:
    def one(posed: Posed, theta: Theta) -> Array:
        free = (theta > posed.lower) & (theta < posed.upper)
        return covariance(form, objective, posed.model, theta, free, posed.cells)[0]

    return map_rows(one, rows, count, lanes)
