"""Learning a library: the mean and covariance of true curves, by sex and level, from noisy ones."""

import json
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np
from jaxtyping import Float

from jaxmort.data.keys import male_share
from jaxmort.engine.family import Fitted, Fitter
from jaxmort.errors import InputError
from jaxmort.families.relational.mixture import Evidence, Normal, blended
from jaxmort.models.base import AnyArray
from jaxmort.models.relational import KNOTS, BrokenLine, Learned, Library
from jaxmort.runtime.kernel import take_rows

BUNDLED = Path(__file__).with_name("library.json")
_FITS, _EM_STEPS = 3, 12
_LEVELS_APART, _LEVEL_WIDTH = 0.5, 0.3
_MOST_CURVES = 4000
_FELLOWS = 2.0
"""The curves' worth of weight that the starting library keeps, so that a few curves are no trap."""


@cache
def bundled_library() -> Library:
    return cast(Library, Library.decode(json.loads(BUNDLED.read_text())))


def learned_from(source: object, fit: Fitter, start: Library | None = None) -> Library:
    """Each fit gives the curves' likelihoods as quadratics, on which the EM algorithm runs."""
    library, usual = start or bundled_library(), None
    for _ in range(_FITS):
        fits = fit(source, Learned(library), again=True)
        source = fits.job.data
        if usual is None:
            (curves,) = np.nonzero(fits.estimates.optimal)
            if not len(curves):
                raise InputError("No curve of the library can be fitted. Check its data and ages.")
            curves = curves[np.unique(np.linspace(0, len(curves) - 1, _MOST_CURVES).astype(int))]
            source = fits.job.data.take(curves)
            evidence, usual = take_rows(_quadratics(fits), curves)
            groups = _groups(male_share(source.keys, len(source)), fits.estimates.values[curves])
        else:
            evidence = _quadratics(fits)[0]
        sexes, weights = zip(*groups, strict=True)
        learned = [_estimated(evidence, each, usual) for each in weights]
        keys, shares = {"sex": np.array(sexes, object)}, np.sum(weights, axis=1)
        library = Library(keys, shares / shares.sum(), *map(np.array, zip(*learned, strict=True)))
    return library


def _quadratics(fits: Fitted) -> tuple[Evidence, Normal]:
    """What the data said and what the prior did, from the posterior that they made."""
    estimates, model = fits.estimates, cast(BrokenLine, fits.estimates.model)
    good = estimates.optimal & np.isfinite(estimates.covariance).all(axis=(1, 2))

    def or_else(array: AnyArray, other: np.ndarray | float) -> np.ndarray:
        return np.where(good, np.asarray(array).T, np.asarray(other).T[..., None]).T

    unit = np.eye(len(KNOTS))
    root, covariance = or_else(model.root, unit), or_else(estimates.covariance, unit)
    inverse = or_else(np.asarray(estimates.inverse.root), unit)
    noise = (covariance[:, 0, 0] / np.sum(inverse[:, 0] ** 2, axis=1))[:, None, None]
    prior, precision = root.mT @ root / noise, np.linalg.inv(covariance)
    mean, mode = or_else(model.origin, 0), or_else(estimates.values, 0)
    score = (precision @ mode[..., None] - prior @ mean[..., None])[..., 0]
    return Evidence(score, precision - prior), Normal(mean, np.linalg.inv(prior))


def _groups(
    male: np.ndarray, log_mu: Float[np.ndarray, "curves knots"]
) -> list[tuple[str, Float[np.ndarray, " curves"]]]:
    """Overlapping groups, as each curve's weight in them."""
    level, groups = log_mu[:, KNOTS <= 80].mean(axis=1), []
    for sex, share in (("female", 0), ("male", 1), ("total", 0.5)):
        if (own := male == share).any():
            low, high = np.quantile(level[own], [0.03, 0.97])
            count = min(int((high - low) / _LEVELS_APART + 0.5), own.sum() // 15)
            centres = np.linspace(low, high, max(count, 1))[:, None]
            near = np.exp(-(((level - centres) / _LEVEL_WIDTH) ** 2) / 2) + 1e-300
            groups += [(sex, own * each) for each in near / near.sum(axis=0)]
    return groups


def _estimated(evidence: Evidence, weights: np.ndarray, usual: Normal) -> Normal:
    (members,) = np.nonzero(weights > 1e-2)
    evidence, usual, weights = take_rows((evidence, usual, weights), members)
    total, weights = weights.sum(), weights[None] / weights.sum()
    found = start = take_rows(blended(weights, usual), 0)
    for _ in range(_EM_STEPS):
        # The mean by generalised least squares, for which EM would need hundreds of steps.
        shrunk = np.linalg.inv(np.eye(len(KNOTS)) + evidence.information @ found.covariance)
        seen = Evidence((shrunk @ evidence.score[..., None])[..., 0], shrunk @ evidence.information)
        pooled = Evidence(*(total * np.tensordot(weights[0], each, 1) for each in seen))
        mean, doubt = pooled.posterior(start)
        each = evidence.posterior(Normal(mean, found.covariance))
        spread = blended(weights, each).covariance[0]
        found = Normal(mean, (total * spread + _FELLOWS * start.covariance) / (total + _FELLOWS))
    return Normal(mean, found.covariance + doubt)
