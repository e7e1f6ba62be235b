"""A fit with covariates has the parameters of its base model, and then the coefficients."""

from typing import cast

import numpy as np

from jaxmort.data.design import Design
from jaxmort.engine.estimates import COLUMNS, Estimates
from jaxmort.engine.job import Job
from jaxmort.models.base import Model
from jaxmort.models.regression import Regressed

_TAKEN = (
    *(*COLUMNS, "model", "method", "status", "message", "usable", "se_from", "dispersion_from"),
    *("covariates", "base_at", "order", "age"),
)
_BY_PARAMETER = ("theta", "lower", "upper", "values", "errors", "at_bound", "unidentified")


def regressed(
    job: Job, base: Model, row: np.ndarray, origin: np.ndarray, steps: np.ndarray
) -> Regressed:
    columns = cast(Design, job.design).columns
    errors = (f"{name}_se" for name in (*base.names, *(each.name for each in columns)))
    taken = {*_TAKEN, *base.names, *job.data.keys, *errors}
    names = tuple(f"hazard:{each.name}" if each.name in taken else each.name for each in columns)
    return Regressed(base, row, origin, steps, tuple(each.acts_on for each in columns), names)


def of_base(estimates: Estimates) -> Estimates:
    model = cast(Regressed, estimates.model)
    own = {name: getattr(estimates, name)[:, : model.size] for name in _BY_PARAMETER}
    return estimates._replace(model=model.base, **own)
