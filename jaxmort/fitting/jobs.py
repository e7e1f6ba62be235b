"""From the arguments of `fit` to a job, checked."""

from collections.abc import Mapping, Sequence

from jaxmort.data import Data
from jaxmort.engine.blocks import checked_test_cells
from jaxmort.engine.job import Job
from jaxmort.engine.options import Percentiles, Prior
from jaxmort.engine.weights import Weights
from jaxmort.errors import InputError
from jaxmort.estimators.registry import check_job, estimator_type
from jaxmort.io import read
from jaxmort.models.catalogue import resolve
from jaxmort.objectives.losses import Loss, own_loss
from jaxmort.objectives.methods import default_method
from jaxmort.solve.multistart import SOLVERS


def job_for(
    data: object,
    model: object,
    *,
    ages: tuple[float, float] | None = None,
    method: str | Loss | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    start: Mapping[str, float] | None = None,
    weights: Weights | None = None,
    cells: int | Sequence[float] | None = None,
    open_class: bool = False,
    prior: Prior | None = None,
    percentiles: Sequence[float | str] | None = None,
    solver: str = "scoring",
) -> Job:
    if solver not in SOLVERS:
        raise InputError(f"There is no solver '{solver}'. Choose from: {', '.join(SOLVERS)}.")
    resolved, curves = resolve(model), within(read(data), ages)
    if weights is not None and curves.traits.individual:
        raise InputError("Weights by age apply to tables. Give lifetimes a column of weights.")
    chosen = own_loss(method) if callable(method) else method or default_method(curves.traits)
    job = Job(
        curves,
        resolved,
        chosen,
        solver=solver,
        test_cells=checked_test_cells(cells),
        open_class=open_class,
        weights=weights,
        fix=dict(fix or {}),
        bounds=dict(bounds or {}),
        start=dict(start or {}),
        prior=prior,
        percentiles=Percentiles.of(percentiles),
        assessed_by=estimator_type(chosen).assessed_by,
    )
    check_job(job)
    return job


def within(data: Data, ages: tuple[float, float] | None) -> Data:
    if ages is None:
        return data
    try:
        youngest, oldest = (float(age) for age in ([] if isinstance(ages, str) else ages))
    except (TypeError, ValueError):
        raise InputError(
            f"ages is {ages!r}. Give the youngest and oldest, as in (0, 100)."
        ) from None
    return data.between(youngest, oldest)
