"""`fit`"""

from collections.abc import Mapping, Sequence

from jaxmort.api.background import read_with_background
from jaxmort.api.fits import Fits
from jaxmort.engine.options import Prior
from jaxmort.engine.weights import Weights
from jaxmort.fitting.jobs import job_for
from jaxmort.fitting.runner import Progress
from jaxmort.fitting.state import FitState
from jaxmort.objectives.losses import Loss


def fit(
    data: object,
    model: object = "spline",
    *,
    ages: tuple[float, float] | None = None,
    covariates: str | Mapping[str, str] | None = None,
    cluster: str | None = None,
    frailty: str | None = None,
    background: object = None,
    method: str | Loss | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    start: Mapping[str, float] | None = None,
    weights: Weights | None = None,
    cells: int | Sequence[float] | None = None,
    open_class: bool | None = None,
    infant_rate: str = "central",
    prior: Prior | None = None,
    percentiles: Sequence[float | str] | None = None,
    solver: str = "scoring",
    device: str = "auto",
    client: object = None,
    progress: Progress | None = None,
) -> Fits:
    """Fit a model to every curve in the data.

    Args:
        data: what `read` returns, or anything that it takes.
        model: a name from `jaxmort models`, or a model such as `Spline(knots=4)`.
        ages: the youngest and oldest age to fit, both included.
        covariates: a formula in the keys, or in the spare columns of lifetimes: `"sex + log(dose)"`
            gives proportional hazards. A dictionary has one for any of `"hazard"`, `"time"` and a
            law's parameters. A key that a formula names is pooled over.
        cluster: a key or spare column, such as the litter, within which deaths may depend on each
            other. The estimates stay, and every standard error, band and test allows for it.
        frailty: such a column, whose lives share a gamma factor on their hazards, with the
            parameter `frailty_variance`. Curves and measures are then the population's.
        background: a table or a fit of the general population. The model is then of the hazard in
            excess of its own, which is matched to each life or class by age, year and keys.
        method: by default `"mle"`, or `"log"` for rates without counts (`"quasi-poisson"` for a
            curve with a rate of 0). Or a JAX function `loss(observed, fitted, size)` of each
            class's rates, whose sum is minimised.
        fix: values at which to hold a law's parameters, or some of a spline's knots.
        bounds: new `(lower, upper)` bounds for a law's; `None` leaves that end free.
        start: values from which the search also starts.
        weights: the classes' weights: a function of their first ages, or text such as
            `"0=0,90-110=0.5"`.
        cells: the cells of the chi-square tests: their edges in age, or how many cells of equal
            deaths. By default a table's own classes. Cells are pooled to expect 5 deaths.
        open_class: fit an open last class of exposures or central rates as 1/e(x). By default
            it is fitted where it holds over a tenth of the deaths, allowing for the growth of the
            population that the exposures show.
        infant_rate: what a rate at age 0 is: `"central"`, deaths over time lived, or the `"mean"`
            hazard, as other programs take it.
        prior: that of the method `"bayes"`, and of the adaptive ones.
        percentiles: the two shares of deaths that the method `"percentile"` matches, by default
            `(0.25, 0.75)`. A third item names the rule: `"linear"`, `"weibull"` or `"hazen"`.
        solver: `"scoring"`, or L-BFGS from `"optax"` or `"jaxopt"`.
        device: `"cpu"` or `"gpu"`; by default a GPU if JAX finds one and the job is large.
            The fit's measures, bootstrap, posterior and forecast follow the same choice.
        client: a `distributed.Client`, whose workers then do the fitting.
        progress: called now and then with the number of curves done and their total.

    Returns:
        `Fits`, with one fit for each curve.

    Raises:
        InputError: for data or options that cannot be used. A curve that cannot be fitted raises
            nothing: see its `status`.
    """
    data = read_with_background(data, background, ages)
    job = job_for(
        data, model, ages=ages, method=method, fix=fix, bounds=bounds, start=start, weights=weights,
        cells=cells, open_class=open_class, prior=prior, percentiles=percentiles, solver=solver,
        infant_rate=infant_rate, covariates=covariates, cluster=cluster, frailty=frailty,
        device=device,
    )  # fmt: skip
    return Fits(FitState.of(job, progress, client))
