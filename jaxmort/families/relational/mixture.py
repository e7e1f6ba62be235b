"""From a library's mixture and a curve's data to the one normal prior that the curve gets."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from jaxmort.models.relational import KNOTS, Library

_ROOTS = np.sqrt(KNOTS + 0.5)
SMOOTH = np.exp(-(((_ROOTS[:, None] - _ROOTS) / 0.8) ** 2) / 2) + np.eye(len(KNOTS)) / 25
"""The covariance of what a library has not seen: slow waves in the root of age, and noise."""
_WIDENINGS = np.array([(1.3, 0.03), (1.3, 0.08), (2.5, 0.04), (2.5, 0.12), (4, 0.25)])
"""Factors on the library's covariance, and standard deviations of `SMOOTH`."""
_CHANCES = np.array([0.25, 0.25, 0.25, 0.2, 0.05, 0.002])
"""Of each widening, and last that the curve is unlike the library."""
_OTHER_SEX = 0.02
FOREIGN = 2.0 + 1.0 * SMOOTH
"""What is added for a curve that may have any level and shape."""


class Normal(NamedTuple):
    mean: Float[np.ndarray, "*batch knots"]
    covariance: Float[np.ndarray, "*batch knots knots"]


class Evidence(NamedTuple):
    """A log-likelihood in ln mu at the knots, as `score @ x - x @ information @ x / 2`."""

    score: Float[np.ndarray, "*batch knots"]
    information: Float[np.ndarray, "*batch knots knots"]

    def log_marginal(self, priors: Normal) -> Float[np.ndarray, "curves priors"]:
        """Up to a constant for each curve. The priors' second axis is the one compared."""
        information, score = self.information[:, None], self.score[:, None]
        left = score - _times(information, priors.mean)
        precision = np.linalg.inv(priors.covariance)
        size, precision = precision.shape[-1], precision + information
        # With the residual score as a border, one Cholesky factor gives both terms.
        bordered = np.empty((*precision.shape[:2], size + 1, size + 1))
        bordered[..., :size, :size], bordered[..., size, size] = precision, 1e300
        bordered[..., size, :size] = bordered[..., :size, size] = left
        root = np.linalg.cholesky(bordered)
        volume = np.log(np.diagonal(root, axis1=2, axis2=3)[..., :size]).sum(axis=2)
        fit = np.sum((score + left) * priors.mean + root[..., size, :size] ** 2, axis=2)
        return (fit - np.linalg.slogdet(priors.covariance)[1]) / 2 - volume

    def posterior(self, prior: Normal) -> Normal:
        precision = np.linalg.inv(prior.covariance)
        covariance = np.linalg.inv(precision + self.information)
        return Normal(_times(covariance, self.score + _times(precision, prior.mean)), covariance)


def first_prior(library: Library, male: Float[np.ndarray, " curves"]) -> Normal:
    """Before the data are seen. It is wide, so that any curve can be reached from it."""
    mean, covariance = blended(_shares(library, male), Normal(library.means, library.covariances))
    return Normal(mean, covariance + 0.1 * FOREIGN)


def chosen_prior(
    library: Library, male: Float[np.ndarray, " curves"], evidence: Evidence
) -> tuple[Normal, Float[np.ndarray, " curves"]]:
    """The groups, then the widenings, each weighted by its marginal likelihood; and the chance
    that the curve is unlike the library."""
    groups = Normal(library.means, library.covariances + 0.05**2 * SMOOTH)
    fits = evidence.log_marginal(Normal(groups.mean[None], groups.covariance[None]))
    weights = softmax(fits + np.log(_shares(library, male)), axis=1)
    mean, covariance = blended(weights, Normal(library.means, library.covariances))
    factor, deviation = _WIDENINGS.T[..., None, None]
    covariances = factor * covariance[:, None] + deviation**2 * SMOOTH
    covariances = np.concatenate([covariances, 4 * covariance[:, None] + FOREIGN], axis=1)
    fits = evidence.log_marginal(Normal(mean[:, None], covariances))
    weights = softmax(fits + np.log(_CHANCES), axis=1)
    return Normal(mean, np.einsum("cw,cwij->cij", weights, covariances)), weights[:, -1]


def blended(weights: Float[np.ndarray, "curves parts"], parts: Normal) -> Normal:
    """The mean and covariance of a mixture."""
    mean, apart = weights @ parts.mean, parts.mean - (weights @ parts.mean)[:, None]
    between = (weights[..., None] * apart).mT @ apart
    return Normal(mean, np.tensordot(weights, parts.covariance, 1) + between)


def _shares(library: Library, male: np.ndarray) -> Float[np.ndarray, "curves groups"]:
    """A curve that is not named male or female may be of either sex, or of both."""
    own = np.select([library.keys["sex"] == sex for sex in ("male", "female")], [1, 0], 0.5)
    shares = library.shares * np.where(
        (male[:, None] == own) | (male[:, None] == 0.5), 1, _OTHER_SEX
    )
    return shares / shares.sum(axis=1, keepdims=True)


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix @ vector[..., None])[..., 0]
