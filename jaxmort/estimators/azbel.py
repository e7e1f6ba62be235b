"""Closed forms for Azbel's law, q(x) = exp(b (x - T))."""

import numpy as np
from jaxtyping import Float

from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.estimators.level_shape import Unusable
from jaxmort.objectives.cells import Cells

CAVEATS = {
    "azbel-ages": (
        "This closed form, b = 1 / (T - the mean of the table's ages), never looks at the rates, "
        "so it is no fit to them. The method 'log-linear' is the sound closed form."
    ),
    "azbel-deaths": (
        "This closed form, b = 1 / (T - the mean age at death), holds only if T - x is "
        "exponential, which is far from true of human deaths. The method 'log-linear' is the sound "
        "closed form."
    ),
}


def closed_form(
    method: str, cells: Cells, top: float | None
) -> tuple[Float[np.ndarray, " 2"], float]:
    """(ln b, T) for one curve, and the sum of its squared errors in ln q. `top` is a given T."""
    used = np.asarray(cells.weight) > 0
    age, width, rate, deaths, weight = (
        np.asarray(column)[used]
        for column in (cells.age, cells.span, cells.observed, cells.deaths, cells.weight)
    )
    if np.any(width != 1) or np.any(age % 1):
        raise InputError(
            f"The method '{method}' needs single years of age. Leave it out to fit wider classes."
        )
    q = -np.expm1(-rate) if cells.central else rate
    x, log_q, weight = age[q > 0], np.log(q[q > 0]), weight[q > 0]
    if top is None:
        if len(x) < 2:
            raise Unusable(Status.too_few_cells)
        slope, intercept = np.polyfit(x, log_q, 1, w=np.sqrt(weight))
        top = -intercept / slope
    else:
        if top < age[-1]:
            raise InputError(
                f"T is {top:g}, but the ages reach {age[-1]:g}, where q would be above 1. Raise T, "
                "or fit younger ages."
            )
        if not cells.kind.counted:
            deaths = q * np.cumprod(np.append(1, 1 - q[:-1]))
        mean = age.mean() if method == "azbel-ages" else np.average(age + 0.5, weights=deaths)
        slope = 1 / (top - mean) if top > mean else -1.0
    if not slope > 0:
        raise Unusable(Status.no_solution)
    return np.array([np.log(slope), top]), float(weight @ (log_q - slope * (x - top)) ** 2)
