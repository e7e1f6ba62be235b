"""The B-splines of a job, padded so that any number of knots shares the compiled code."""

from typing import cast

import numpy as np

from jaxmort.engine.blocks import PerCurve
from jaxmort.engine.job import Job
from jaxmort.families.spline.fixing import held_ages
from jaxmort.models.bspline import BSpline
from jaxmort.models.spline import Spline


def capacity_of(spline: Spline) -> int:
    """The knots for which there is room."""
    return max(8, -(-spline.most_knots // 4) * 4)


def splines_of(
    job: Job, first: PerCurve, last: PerCurve, gap: PerCurve, n_knots: PerCurve, human: np.ndarray
) -> BSpline:
    """The curves' models, from their first and last ages, least gaps and numbers of knots."""
    spline = cast(Spline, job.model)
    held = held_ages(spline, job.fix, capacity := capacity_of(spline))
    held = None if held is None else np.tile(held, (*np.shape(first), 1))
    return BSpline(first, last, gap, n_knots, spline.order, capacity, held, human)
