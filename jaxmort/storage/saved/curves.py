"""The fitted curves and their covariance, saved on the scale of the documented formulas.

The solver's own coordinates are saved too, so that predictions come back bit for bit. They are no
part of the format: they are used only if they still give the hazards that were saved with them.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.errors import InputError
from jaxmort.families.registry import family_of
from jaxmort.fitting.state import FitState
from jaxmort.inference.evaluator import Evaluator
from jaxmort.storage.saved.archive import Archive, Arrays
from jaxmort.storage.saved.results import positions

_CHECKS = 12
_NO_BANDS = (
    "For {} curve(s) the saved covariance is too nearly singular to give the saved bands again, "
    "so they have none. Fit them again to get bands."
)


class _Probed(NamedTuple):
    point: Float[np.ndarray, "curves theta"]
    jacobian: Float[np.ndarray, "curves reported theta"]
    hazard: Float[np.ndarray, "curves ages"]
    hazard_se: Float[np.ndarray, "curves ages"]


def encode_curves(fits: FitState) -> Arrays:
    family, estimates = fits.family, fits.estimates
    first, last = (estimates.columns[end][:, None] for end in ("age_min", "age_max"))
    ages = first + (last - first) * (np.arange(_CHECKS) + 0.4567) / _CHECKS
    probed, chosen = _probed(estimates, ages), [*family.display.parameters(estimates).values()]
    jacobian, inverse = probed.jacobian[:, chosen], estimates.inverse
    with np.errstate(all="ignore"):
        covariance = jacobian @ estimates.covariance @ jacobian.mT
        flat = jacobian @ (np.asarray(inverse.scale)[..., None] * np.asarray(inverse.flat))
    lower, upper = np.where(
        np.isnan(estimates.values), np.nan, family.saving.reported_bounds(estimates)
    )
    return {
        "curve/parameters": np.where(np.isnan(estimates.values), np.nan, probed.point)[:, chosen],
        "curve/lower": lower[:, chosen],
        "curve/upper": upper[:, chosen],
        **{f"curve/{name}": value for name, value in family.saving.arrays(estimates).items()},
        "covariance": covariance,
        "flat_directions": flat,
        "check/ages": ages,
        "check/hazard": probed.hazard,
        "check/hazard_se": probed.hazard_se,
        **{f"cache/{name}": array for name, array in _coordinates(estimates).items()},
    }


def decode_curves(
    archive: Archive, job: Job, estimates: Estimates
) -> tuple[Estimates, tuple[str, ...]]:
    """`estimates` with their curves, and notes."""
    cached = _from_cache(archive, job, estimates)
    if cached is not None and np.all(_agreement(archive, cached)):
        return cached, ()
    restored = _from_documented(archive, job, estimates)
    same_hazard, same_errors = _agreement(archive, restored)
    if not same_hazard.all():
        raise InputError(
            f"With the parameters in {archive.path}, the model {restored.model.label} does not "
            "give the hazards that were saved. Give the very law that was fitted, or fit again."
        )
    restored.covariance[~same_errors] = np.nan
    return restored, () if same_errors.all() else (_NO_BANDS.format(np.sum(~same_errors)),)


def _coordinates(estimates: Estimates) -> Arrays:
    named = {name: getattr(estimates, name) for name in ("theta", "lower", "upper", "covariance")}
    return named | estimates.inverse._asdict()


def _from_cache(archive: Archive, job: Job, estimates: Estimates) -> Estimates | None:
    cache, copy = archive.under("cache"), jax.tree.map(np.array, estimates)
    for name, array in _coordinates(copy).items():
        if name not in cache or cache[name].shape != array.shape:
            return None
        array[:] = cache[name]
    model = family_of(job).saving.model_from_saved(
        estimates, archive.under("curve"), as_solved=True
    )
    # Mapping over a dictionary sorts it, and the columns' order shows in results.
    return copy._replace(model=model, columns=estimates.columns, trace=estimates.trace)


def _from_documented(archive: Archive, job: Job, estimates: Estimates) -> Estimates:
    (count, size), chosen = estimates.values.shape, positions(archive, job, estimates)
    point, lower, upper = np.full((3, count, size), np.nan)
    for name, array in (("parameters", point), ("lower", lower), ("upper", upper)):
        array[:, chosen] = archive.array(f"curve/{name}", count, len(chosen))
    family = family_of(job)
    result = estimates._replace(
        model=family.saving.model_from_saved(estimates, archive.under("curve"), False)
    )
    point, lower, upper = family.saving.to_solver_scale(result, (point, lower, upper))
    theta = np.clip(point, lower, upper)
    result = result._replace(theta=theta, lower=lower, upper=upper)

    jacobian = np.nan_to_num(_probed(result, archive.arrays["check/ages"]).jacobian)
    jacobian += np.eye(size) * (np.diagonal(jacobian, axis1=1, axis2=2) == 0)[:, None]
    free = (theta > lower) & (theta < upper)
    back = (np.linalg.inv(jacobian) * free[..., None])[..., chosen]
    with np.errstate(all="ignore"):
        saved = archive.array("covariance", count, len(chosen), len(chosen))
        covariance, flat = back @ saved @ back.mT, back @ archive.arrays["flat_directions"]
        variance = np.nan_to_num(np.diagonal(covariance, axis1=1, axis2=2))
        scale = np.sqrt(np.abs(variance) + np.sum(flat**2, axis=2))
        flat = np.nan_to_num(flat / scale[..., None])
    # Predictions need only the flat directions of the inverse.
    square = np.pad(flat, ((0, 0), (0, 0), (0, max(size - flat.shape[2], 0))))
    inverse = result.inverse._replace(flat=square, scale=scale)
    return result._replace(covariance=covariance, inverse=inverse)


def _agreement(archive: Archive, estimates: Estimates) -> Bool[np.ndarray, "2 curves"]:
    """Whether each curve gives the saved hazards, and their standard errors."""
    ages = archive.arrays["check/ages"]
    hazard, errors = (archive.array(f"check/{n}", *ages.shape) for n in ("hazard", "hazard_se"))
    found = _probed(estimates, ages)
    with np.errstate(all="ignore"):
        size = np.nan_to_num(np.abs(hazard))
        noise = 1e-12 * size.max(axis=1, keepdims=True)
        same_hazard = np.isclose(found.hazard, hazard, 1e-7, noise, equal_nan=True)
        same_errors = np.isclose(found.hazard_se, errors, 1e-2, 1e-7 * size, equal_nan=True)
    return np.stack([same_hazard.all(axis=1), same_errors.all(axis=1)])


def _probed(estimates: Estimates, ages: np.ndarray) -> _Probed:
    def probe(some: np.ndarray, curves: Evaluator) -> _Probed:
        mu, slopes = curves.hazard_by_formula(ages[some])
        variance = np.sum(slopes @ estimates.covariance[some] * slopes, axis=2)
        return _Probed(*curves.parameters(), mu, np.sqrt(np.maximum(variance, 0)))

    return estimates.evaluated(probe)
