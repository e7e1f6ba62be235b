"""Fitting a block of curves by a special estimator, one curve at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import TEST_COLUMNS, Estimates, screen, store
from jaxmort.engine.family import Family
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.layouts.sample import Sample
from jaxmort.engine.options import Percentiles, Prior
from jaxmort.engine.status import MESSAGES, Status
from jaxmort.errors import InputError
from jaxmort.estimators import azbel, matching
from jaxmort.estimators.level_shape import Exposure, Unusable
from jaxmort.estimators.posterior import Posterior
from jaxmort.estimators.requirements import level_and_shape
from jaxmort.families.registry import family_of
from jaxmort.objectives.methods import FOR_AZBEL, WITHOUT_SOLVER
from jaxmort.runtime.kernel import take_rows
from jaxmort.solve.multistart import Solution

_BAYES_NOTE = (
    "The parameters are posterior means, and the log-likelihood is that of this pair. Curves and "
    "life tables are posterior means too, so they are not the formula at this pair."
)


class _Found(NamedTuple):
    theta: np.ndarray
    objective: float = np.nan
    """The quantity that was minimised, if there is one."""
    errors: np.ndarray = np.full(2, np.nan)
    covariance: np.ndarray = np.full((2, 2), np.nan)
    centre: np.ndarray = np.full(2, np.nan)
    """A posterior's mean `theta`."""


def posterior_of(job: Job, curve: int) -> Posterior:
    return Posterior(
        Exposure.of(level_and_shape(job), Sample.of(job.data, curve)), job.prior or Prior()
    )


def notes_on(job: Job, estimates: Estimates) -> tuple[str, ...]:
    """The estimator's caveats. If it applies to no curve, that is the caller's mistake."""
    for status in (Status.improper, Status.incomplete):
        if np.all(estimates.status == status):
            raise InputError(f"The method '{job.method_name}' cannot be used. {MESSAGES[status]}")
    return caveats(job)


def caveats(job: Job) -> tuple[str, ...]:
    note = {"bayes": _BAYES_NOTE, **azbel.CAVEATS}.get(job.method_name)
    return (note,) if note else ()


def estimate_block(fitter: Family, curves: np.ndarray, block: Block) -> Estimates:
    job, result = fitter.job, fitter.blank(len(curves))
    found = {}
    for row in screen(result, block, 1):
        try:
            found[row] = _estimate(job, curves[row], take_rows(block, row))
        except Unusable as why:
            result.status[row] = why.args[0]
    if found:
        rows, columns = np.array([*found]), zip(*found.values(), strict=True)
        stacked = _Found._make(map(np.array, columns))
        store(result, rows, _assessed(fitter, take_rows(block, rows), stacked))
    return result


def _estimate(job: Job, curve: int, block: Block) -> _Found:
    method = job.method_name
    if method in FOR_AZBEL:
        return _Found(*azbel.closed_form(method, block.cells, job.fix.get("T")))
    law = level_and_shape(job)
    if method == "bayes":
        posterior = posterior_of(job, curve)
        (level, shape), errors = posterior.moments()
        centre, covariance = posterior.centre()
        theta = np.array([np.log(level), shape if law.weibull else np.log(shape)])
        return _Found(theta, np.nan, errors, covariance, centre)
    sample = Sample.of(job.data, curve)
    if len(sample.died.age) < 2:
        raise Unusable(Status.too_few_cells)
    if method == "percentile":
        return _Found(matching.percentile(law, sample, job.percentiles or Percentiles()))
    return _Found(*matching.adaptive(law, sample, job.prior or Prior(), method))


def _assessed(fitter: Family, block: Block, found: _Found) -> Estimates:
    job, count = fitter.job, len(found.theta)
    lower, upper = np.full((count, 2), -np.inf), np.full((count, 2), np.inf)
    if job.method_name not in FOR_AZBEL:
        _, lower[:, 1], upper[:, 1] = level_and_shape(job)
    elif job.fix:
        lower[:, 1] = upper[:, 1] = found.theta[:, 1]
    posed = Posed(fitter.model, block.cells, lower, upper)
    usual = replace(job, method="log" if job.method_name in FOR_AZBEL else "mle")

    def at(theta: np.ndarray) -> Estimates:
        solution = Solution(theta, np.zeros(count), np.ones(count, bool), np.zeros(count))
        return replace(fitter, job=usual).assess(block, posed, solution)

    result = tested = at(found.theta)
    if job.method == "bayes":
        # The pair of means can be a very poor curve, so `theta` and the test take the centre.
        tested = at(found.centre)
        result.theta[:] = found.centre
    columns = result.columns
    for name, projected in zip(TEST_COLUMNS, ("dn", "dn_df", "dn_p"), strict=True):
        columns[name] = columns[projected] = tested.columns[projected]
    columns["pearson_p"] = np.full(count, np.nan)
    columns["objective"] = np.where(np.isnan(found.objective), -columns["loglik"], found.objective)
    if job.method != "log-linear":
        # Away from the likelihood's maximum, its curvature says nothing of what is identified.
        result.errors[:], result.covariance[:] = found.errors, found.covariance
        result.unidentified[:], result.inverse.flat[:] = False, 0
        result.status[:] = np.where(result.at_bound.any(axis=1), Status.at_bound, Status.converged)
    return result


def standard_error_form(job: Job) -> str:
    if job.method_name in WITHOUT_SOLVER and job.method != "log-linear":
        return "posterior" if job.method == "bayes" else "none"
    return family_of(job).errors_from
