"""Projecting a law that was fitted year by year: its parameters go on as random walks."""

from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.data import keys as keying
from jaxmort.engine.schemes import lay_out
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.models.base import Theta
from jaxmort.models.declaration import Law
from jaxmort.objectives.cells import Cells
from jaxmort.old_age import RULE, RULE_OF_FORMAT_2, Rule
from jaxmort.runtime.devices import if_present, running_on
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows
from jaxmort.surfaces.fitted import Fitted, SurfaceModel
from jaxmort.surfaces.forecasts.basis import Basis, Method
from jaxmort.surfaces.forecasts.predictor import Paths, Predictor, walked
from jaxmort.surfaces.grid import Choice, Grid, grids_of, grouped, periods_of
from jaxmort.surfaces.shocks import Shocks, calm, shocks_of, with_shocks
from jaxmort.surfaces.state import SurfaceState
from jaxmort.tracing import traced_scale

_AT_ONCE = 1024
_UNSOUND = "{} year(s) without a usable fit are passed over."
_RESTLESS = (
    "A parameter leaps from year to year, or rests on a bound in some, so the paths are erratic. "
    "Use a smaller law, hold the parameter with --fix (fix=), or use 'trend'."
)


def basis_of(
    source: SurfaceState | FitState,
    old_age: Rule = RULE,
    shocks: Mapping[str, Shocks] | None = None,
    skip_shocks: bool = False,
) -> Basis:
    """Surfaces have their own rule for old age and shocks. A law's are by default those that its
    fitted data show."""
    if not isinstance(source, FitState):
        return Basis.of(source)
    return _basis_of_law(source, old_age, shocks, skip_shocks)


def _basis_of_law(
    fits: FitState, old_age: Rule, shocks: Mapping[str, Shocks] | None, skip_shocks: bool
) -> Basis:
    if not isinstance(fits.job.model, Law) or fits.job.formulas:
        raise InputError(
            "Only a law without covariates has parameters that can be followed from year to year. "
            "Use one, or a surface such as 'trend' or 'p-spline'."
        )
    first = periods_of(fits.data)[0]
    choice = Choice(ages=(0, np.inf), as_in_format_2=old_age == RULE_OF_FORMAT_2)
    keys, grids, notes = grids_of(fits.data, choice)
    members = (curves[np.argsort(first[curves])] for curves in grouped(fits.data)[0])
    if shocks is None:
        shocked = shocks_of(keys, grids)
    else:
        shocked = [shocks[keying.label(keys, at)] for at in range(len(grids))]
    grids = list(map(calm, grids, shocked)) if skip_shocks else grids
    followed, methods = zip(*map(partial(_followed, fits), members, grids), strict=True)
    fitted = tuple(map(with_shocks, followed, shocked))
    name, formula = fits.estimates.model.label, fits.job.model.formula
    basis = Basis(keys, name, formula, fitted, methods, (*fits.notes, *notes))
    return basis._replace(device=fits.job.device, old_age=old_age)


def _followed(fits: FitState, curves: np.ndarray, grid: Grid) -> tuple[Fitted, Method | None]:
    sound = fits.estimates.optimal[curves] & grid.seen
    if sound.sum() < SurfaceModel.least_years:
        message = f"A forecast needs fits to {SurfaceModel.least_years} years or more. Add years."
        return Fitted.failure(grid, "log", Status.too_few_cells, message), None
    estimates, last = take_rows(fits.estimates, curves[sound]), curves[sound][-1:]
    law = fits.job.model
    assert isinstance(law, Law)
    # Each year's own scale depends on its ages, so all are put on that of the law itself.
    theta = law.theta_of(estimates.values)
    held = np.all(theta == theta[0], axis=0)
    lower, upper = law.theta_of(np.array([(p.lower, p.upper) for p in law.parameters], float).T)
    lower, upper = np.minimum(lower, theta.min(axis=0)), np.maximum(upper, theta.max(axis=0))
    cells = lay_out(fits.job.take(last), 1).batches[0].build().cells
    real, ages = cells.weight[0] > 0, np.array(cells.age[0])
    if cells.tail is not None:
        ages[-1] = cells.tail[0, 0]
    real &= np.isin(ages, grid.age)
    model = jax.tree.map(lambda leaf: np.asarray(leaf)[None], law)

    def log_rates(points: np.ndarray) -> np.ndarray:
        padded = np.resize(points, (-(-len(points) // _AT_ONCE), 1, _AT_ONCE, points.shape[1]))
        with running_on(if_present(fits.job.device), large=False):
            found = np.vstack([_rates((model, some, cells), 1)[0] for some in padded])
        rates = np.full((len(points), len(grid.age)), np.nan)
        rates[:, np.searchsorted(grid.age, ages[real])] = found[: len(points), real]
        return rates

    def of_paths(paths: Paths) -> Paths:
        points = np.clip(paths.swapaxes(1, 2), lower, upper)
        found = log_rates(points.reshape(-1, len(lower)))
        return found.reshape(*points.shape[:2], -1).swapaxes(1, 2)

    at = grid.time[sound]
    method = Method(lambda time: Predictor(*walked(at, theta, time)), of_paths)
    eta = np.full(grid.deaths.shape, np.nan)
    eta[:, sound] = log_rates(theta).T
    bound = estimates.at_bound[:, ~held]
    restless = np.any(bound.any(axis=0) & ~bound.all(axis=0)) or estimates.unidentified.any()
    unsound = np.sum(~fits.estimates.optimal[curves])
    said = [_UNSOUND.format(unsound)] * bool(unsound) + [_RESTLESS] * bool(restless)
    status = Status.not_identified if restless else Status.converged
    grid = grid._replace(weight=grid.weight * sound)
    return Fitted(grid, "log", status, " ".join(said), theta.size, eta), method


@Kernel
def _rates(rows: tuple[Law, Array, Cells], count: Count) -> Array:
    def one(model: Law, points: Float[Array, "points theta"], cells: Cells) -> Array:
        def log_rate(theta: Theta) -> Array:
            rate = cells.rate(cells.intensity(model, theta))
            return jnp.log(rate if cells.central else rate / (1 - rate / 2) / cells.span)

        return jax.lax.map(log_rate, points, batch_size=16 * traced_scale.value)

    return map_rows(one, rows, count, None)
