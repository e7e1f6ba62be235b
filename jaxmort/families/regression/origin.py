"""Where in the covariates the base model's parameters hold.

A fit is solved at the mean of each numeric covariate, so that it does not depend on their origins.
It is then restated at 0, as is usual, if the model can give the same curves from there.
"""

from typing import cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxmort.data.design import Design
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.families.regression.columns import Columns, means_of
from jaxmort.models.base import Model
from jaxmort.models.regression import Regressed
from jaxmort.runtime.kernel import take_rows

Row = Float[np.ndarray, " columns"]

_FAR = 20.0
"""In standard deviations. From there a level at 0 is too entangled with its slope to solve for."""


def row_at_means(job: Job, design: Design, curve: int) -> Row:
    """With each factor at its first level."""
    if not design.numeric:
        return np.zeros(len(design.columns))
    (row,) = design.rows_for(pd.DataFrame([design.first_levels | means_of(job, curve)]))
    return np.where(np.isfinite(row), row, 0.0)


def is_far(origin: Row, columns: Columns) -> bool:
    spread = np.sqrt(np.maximum(np.diag(columns.covariance), 0))
    return bool(np.any((np.abs(origin) > _FAR * spread) & (columns.reach > 0)))


def can_restate(base: Model, acts_on: set[str]) -> bool:
    """Whether the base model can take up a constant in each of these predictors."""
    theta, parameters = np.ones(len(base.names)), acts_on - {"hazard", "time"}
    if "time" in acts_on and (parameters or base.hastened(theta, 1.0) is None):
        return False
    if "hazard" not in acts_on:
        return True
    raised = base.raised(theta, 1.0)
    # A factor on a parameter that is not in logs would change its own coefficients too.
    linear = np.isin(base.names, list(parameters - base.positive))
    return raised is not None and not np.any(linear & (raised != theta))


def restated_at_zero(posed: Posed, point: np.ndarray) -> Float[np.ndarray, "1 theta"] | None:
    """The same curves with an origin of 0, unless a bound stands in the way."""
    model, theta, lower, upper = take_rows((posed.model, point, posed.lower, posed.upper), 0)
    assert isinstance(model, Regressed)
    own, terms = theta[: model.size], -model.origin * theta[model.size :]

    def constant(on: str) -> float:
        return float(terms[np.array(model.acts_on) == on].sum())

    own = own + [constant(name) for name in model.base.names]
    with np.errstate(over="ignore", invalid="ignore"):
        moves = (model.base.raised, constant("hazard")), (model.base.hastened, -constant("time"))
        for move, by in moves:
            own = cast(np.ndarray, move(own, by)) if by else own
    moved = np.append(own, theta[model.size :])
    was_inside, inside = ((lower < each) & (each < upper) for each in (theta, moved))
    return moved[None] if np.all((moved == theta) | (was_inside & inside)) else None
