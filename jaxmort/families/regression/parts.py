"""A fit with covariates has the parameters of its base model, and then the coefficients."""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxmort.data.course import Followed
from jaxmort.data.design import Design
from jaxmort.engine.estimates import COLUMNS, Estimates
from jaxmort.engine.job import Job
from jaxmort.models.base import Model
from jaxmort.models.frailty import VARIANCE, Frailty, origin_of
from jaxmort.models.piecewise import Course
from jaxmort.models.regression import Regressed

_TAKEN = (
    *(*COLUMNS, "model", "method", "status", "message", "usable", "se_from", "dispersion_from"),
    *("covariates", "base_at", "order", "age"),
)
_OF_CLUSTERS = ("cluster", "frailty", "n_clusters", VARIANCE, "frailty_lr", "frailty_p")
_BY_PARAMETER = ("theta", "lower", "upper", "values", "errors", "at_bound", "unidentified")


def regressed(
    job: Job, base: Model, row: np.ndarray, origin: np.ndarray, steps: np.ndarray
) -> Regressed:
    """For lives with this one row, and no frailty."""
    columns = cast(Design, job.design).columns
    errors = (f"{name}_se" for name in (*base.names, *(each.name for each in columns)))
    taken = {*_TAKEN, *base.names, *job.data.keys, *errors}
    taken |= {*_OF_CLUSTERS} if job.clustering.independent else set()
    names = tuple(f"hazard:{each.name}" if each.name in taken else each.name for each in columns)
    return Regressed(base, row, origin, steps, tuple(each.acts_on for each in columns), names)


def frailty_of(job: Job, base: Model, youngest: np.ndarray) -> Frailty | None:
    design = cast(Design, job.design)
    known = np.nan if design.given_frailty is None else design.given_frailty
    if not design.clustering.frailty:
        return None
    return Frailty(origin_of(base, youngest), np.full(youngest.shape, known))


def as_shown(job: Job, model: Regressed, youngest: np.ndarray) -> Regressed:
    """With the job's frailty and course of covariates. `youngest` is each fit's first age."""
    design, course = cast(Design, job.design), None
    if design.entering is not None:
        edges, rows, _ = Followed.of(design)
        course = Course(*(np.full((*youngest.shape, *a.shape), a) for a in (edges, rows)))
    return replace(model, frailty=frailty_of(job, model.base, youngest), course=course)


def of_base(estimates: Estimates) -> Estimates:
    model = cast(Regressed, estimates.model)
    own = {name: getattr(estimates, name)[:, : model.size] for name in _BY_PARAMETER}
    return estimates._replace(model=model.base, **own)
