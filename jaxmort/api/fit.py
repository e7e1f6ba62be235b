"""`fit`, the one verb."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxmort.api.results import Fits
from jaxmort.data import Data
from jaxmort.engine.blocks import checked_cells
from jaxmort.engine.job import Job, kind_of
from jaxmort.engine.options import Percentiles, Prior
from jaxmort.engine.weights import Weights
from jaxmort.errors import InputError
from jaxmort.estimators.direct import notes_on
from jaxmort.estimators.requirements import check_options
from jaxmort.fitting.cluster import run_on_cluster
from jaxmort.fitting.runner import Progress, run
from jaxmort.io import read
from jaxmort.models.catalogue import resolve
from jaxmort.models.declaration import Law
from jaxmort.objectives.losses import own_loss
from jaxmort.objectives.methods import default_method
from jaxmort.solve.multistart import SOLVERS


def fit(
    data: Any,
    model: Any = "spline",
    *,
    ages: tuple[float, float] | None = None,
    method: str | Callable[..., Any] | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    start: Mapping[str, float] | None = None,
    weights: Weights | None = None,
    cells: int | Sequence[float] | None = None,
    open_class: bool = False,
    prior: Prior | None = None,
    percentiles: Sequence[float | str] | None = None,
    solver: str = "scoring",
    device: str = "auto",
    client: Any = None,
    progress: Progress | None = None,
) -> Fits:
    """Fit a model to every curve in the data.

    Args:
        data: what `read` returns, or anything that it takes.
        model: a name from `jaxmort models`, or a model such as `Spline(knots=4)`.
        ages: the youngest and oldest age to fit, both included.
        method: by default `"mle"`, or `"log"` for rates without counts. Or a JAX function
            `loss(observed, fitted, size)` of each class's rates, whose sum is minimised.
        fix: values at which to hold a law's parameters.
        bounds: new `(lower, upper)` bounds for them; `None` leaves that end free.
        start: values from which the search also starts.
        weights: the classes' weights: a function of their first ages, or text such as
            `"0=0,90-110=0.5"`.
        cells: the cells of the chi-square tests: their edges in age, or how many cells of equal
            deaths. By default a table's own classes. Cells are pooled to expect 5 deaths.
        open_class: fit an open last class of exposures or central rates as 1/e(x).
        prior: that of the method `"bayes"`, and of the adaptive ones.
        percentiles: the two shares of deaths that the method `"percentile"` matches, by default
            `(0.25, 0.75)`. A third item names the rule: `"linear"`, `"weibull"` or `"hazen"`.
        solver: `"scoring"`, or L-BFGS from `"optax"` or `"jaxopt"`.
        device: `"cpu"` or `"gpu"`; by default a GPU if JAX finds one. Several share the curves.
        client: a `distributed.Client`, whose workers then do the fitting.
        progress: called now and then with the number of curves done and their total.

    Raises:
        InputError: for data or options that cannot be used. A curve that cannot be fitted raises
            nothing: see its `status`.
    """
    job = job_for(
        *(data, model, ages, method, fix, bounds, start, weights, cells, open_class),
        *(prior, percentiles, solver),
    )
    estimates, notes = (
        run_on_cluster(job, client, device, progress) if client else run(job, progress, device)
    )
    return Fits(job, estimates, (*job.data.notes, *notes, *notes_on(job, estimates)))


def job_for(
    data: Any,
    model: Any,
    ages: Any = None,
    method: Any = None,
    fix: Any = None,
    bounds: Any = None,
    start: Any = None,
    weights: Any = None,
    cells: Any = None,
    open_class: bool = False,
    prior: Any = None,
    percentiles: Any = None,
    solver: str = "scoring",
) -> Job:
    """The arguments of `fit`, checked."""
    if solver not in SOLVERS:
        raise InputError(f"There is no solver '{solver}'. Choose from: {', '.join(SOLVERS)}.")
    model, curves = resolve(model), within(read(data), ages)
    if (fix or bounds or start) and not isinstance(model, Law):
        raise InputError(
            "Only a law's parameters can be fixed, bounded or started. To fix a spline's knots, "
            "give their positions."
        )
    if weights is not None and curves.kind == "lifetimes":
        raise InputError("Weights by age apply to tables. Give lifetimes a column of weights.")
    chosen = own_loss(method) if callable(method) else method or default_method(kind_of(curves))
    settings = (dict(given or {}) for given in (fix, bounds, start))
    job = Job(curves, model, chosen, solver, checked_cells(cells), open_class, weights, *settings)  # type: ignore[arg-type]
    job = replace(job, prior=prior, percentiles=Percentiles.of(percentiles))
    check_options(job)
    return job


def within(data: Data, ages: Any) -> Data:
    if ages is None:
        return data
    try:
        youngest, oldest = (float(age) for age in ([] if isinstance(ages, str) else ages))
    except (TypeError, ValueError):
        raise InputError(
            f"ages is {ages!r}. Give the youngest and oldest, as in (0, 100)."
        ) from None
    return data.between(youngest, oldest)
