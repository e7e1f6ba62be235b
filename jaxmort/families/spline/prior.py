"""A weak prior that keeps a spline sane where deaths are few, and is absent where they are many.

A free knot would dive into any run of ages where nobody died. So each thin class counts a fraction
of a death more, with the exposure that gives it a pilot curve's rate. That is the likelihood's
conjugate prior, so the search and the solver see only slightly different data.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxmort.engine.blocks import Block
from jaxmort.engine.family import companion_job
from jaxmort.engine.job import Job
from jaxmort.families.pspline.family import PSplineFamily
from jaxmort.models.pspline import PSpline
from jaxmort.models.special import is_adult_tail
from jaxmort.models.spline import Spline
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import take_rows

_THIN = 5.0
_LEAST_SHARE, _LEAST_FOR_TODDLERS = 0.01, 0.04
"""Of the rate over all ages. Through a handful of deaths the pilot itself may plunge."""
_OLDEST, _FIRMER, _FIRMER_IN_DOUBT = 95.0, 16.0, 3.0
"""Above this age human data are often wrong as well as few, and the prior counts for more."""
_LEAST_HUMAN_AT_90 = 0.06


def with_prior(job: Job, block: Block) -> Block:
    cells, share = block.cells, cast(Spline, job.model).prior_deaths
    if not share or not job.objective_of(cells.kind).takes_prior:
        return block
    # Rates have their implied sizes in the weights.
    each = np.where(cells.kind.counted | (cells.weight == 0), 1.0, cells.weight)
    thin = (np.asarray(cells.deaths) * each < _THIN) & np.asarray(cells.weight > 0)
    (rows,) = np.nonzero(thin.any(axis=1) & (block.n_cells >= 3) & np.any(cells.deaths > 0, axis=1))
    pilot = np.full(thin.shape, np.nan)
    if len(rows):
        pilot[rows] = PSplineFamily(companion_job(job, PSpline())).rates(take_rows(block, rows))
    thin &= pilot > 0
    age = np.array(cells.age + cells.span / 2)
    human = _looks_human(cells, age, pilot)
    oldest, firmer = (age > _OLDEST) & human, np.where(human, _FIRMER, _FIRMER_IN_DOUBT)
    if cells.tail is not None:
        age[:, -1], oldest[:, -1] = cells.tail[:, 0] + 5, cells.tail[:, 0] >= 80
    of_people = (is_adult_tail(block.last) & block.human)[:, None]
    oldest &= of_people
    if job.partial.any():
        oldest &= ~job.partial[block.curves].reshape(-1, 1)
    overall = np.sum(cells.weight * cells.deaths, 1) / np.sum(cells.weight * cells.size, 1)
    least = np.where((age < 3) & of_people, _LEAST_FOR_TODDLERS, _LEAST_SHARE)
    pilot = np.maximum(pilot, least * np.asarray(overall)[:, None])
    pilot = np.where(oldest, np.clip(pilot, *_human_range(cells, age)), pilot)
    deaths = thin * share * np.where(oldest, firmer, 1.0) / each
    size = deaths / np.where(thin, pilot, 1.0)

    def added(to: Cells, kept: np.ndarray | bool = True) -> Cells:
        return replace(to, deaths=to.deaths + deaths * kept, size=to.size + size * kept)

    classes = added(block.classes, np.asarray(block.classes.weight > 0))
    return block._replace(
        cells=replace(added(cells), as_observed=(cells.deaths, cells.size)), classes=classes
    )


def _looks_human(cells: Cells, age: np.ndarray, pilot: np.ndarray) -> np.ndarray:
    """A column: whether the rate at 90 is a human one, or the classes are of five years."""
    span = np.asarray(cells.span)
    yearly = pilot if cells.central else pilot / span
    at_90 = np.take_along_axis(yearly, np.abs(age - 90).argmin(1)[:, None], 1)
    return (at_90 > _LEAST_HUMAN_AT_90) | np.any(span == 5, axis=1, keepdims=True)


def _human_range(cells: Cells, age: np.ndarray) -> np.ndarray:
    """The least and greatest rates that a population has at these oldest ages."""
    hazards = np.array(
        [np.minimum(0.15 * np.exp(np.minimum(0.1 * (age - _OLDEST), 9)), 0.5), np.ones_like(age)]
    )
    return hazards if cells.central else -np.expm1(-hazards * np.asarray(cells.span))
