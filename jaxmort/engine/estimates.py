"""The numbers that a fit produces, as arrays with one entry per curve."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from jaxmort.curves.from_formula import Ends
from jaxmort.curves.steps import step_length
from jaxmort.engine.blocks import Block, PerCurve
from jaxmort.engine.status import FIRST_OPTIMAL, FIRST_WITH_ESTIMATES, Status
from jaxmort.inference.evaluator import Evaluator, evaluators, prepare
from jaxmort.inference.information import Inverse
from jaxmort.inference.quantities import Quantity, Values, shown_values
from jaxmort.models.base import Model
from jaxmort.runtime.kernel import take_rows

PerParameter = Float[np.ndarray, "curves theta"]

Arrays = dict[str, np.ndarray]

FIT_COLUMNS = ("objective", "deviance", "loglik", "n_params", "aic", "bic")
TEST_COLUMNS = ("chi2", "chi2_df", "chi2_p")
OTHER_TEST_COLUMNS = (
    *("chi2_cells", "pearson", "pearson_df", "pearson_p", "dn", "dn_df", "dn_p"),
    "dispersion",
)
DATA_COLUMNS = ("n_cells", "age_min", "age_max")
INNER_COLUMNS = ("open_class", "male_share", "tail_ceiling", "hazard_at_105")
"""Saved, but not shown. `male_share` is NaN unless the rule for infants applies to the curve."""
COLUMNS = FIT_COLUMNS + TEST_COLUMNS + OTHER_TEST_COLUMNS + DATA_COLUMNS + INNER_COLUMNS


class Estimates(NamedTuple):
    model: Model
    status: Int[np.ndarray, " curves"]
    theta: PerParameter
    lower: PerParameter
    upper: PerParameter
    covariance: Float[np.ndarray, "curves theta theta"]
    inverse: Inverse
    values: PerParameter
    """The reported parameters, NaN where a curve has no such parameter."""
    errors: PerParameter
    at_bound: Bool[np.ndarray, "curves theta"]
    unidentified: Bool[np.ndarray, "curves theta"]
    columns: dict[str, PerCurve]
    trace: dict[str, np.ndarray]
    """For a free-knot spline, arrays whose second axis is the number of knots."""

    @property
    def fitted(self) -> Bool[np.ndarray, " curves"]:
        return self.status >= FIRST_WITH_ESTIMATES

    @property
    def optimal(self) -> Bool[np.ndarray, " curves"]:
        return self.status >= FIRST_OPTIMAL

    @property
    def human(self) -> Bool[np.ndarray, " curves"]:
        """See `Block`."""
        return ~np.isinf(self.columns["tail_ceiling"])

    @property
    def ends(self) -> Ends:
        model, oldest = self.model, self.columns["age_max"]
        male = self.columns["male_share"] if model.yearly or model.infant_rule else None
        ceiling = self.columns["tail_ceiling"]
        if model.may_fall and not model.tail:
            ceiling = np.full_like(ceiling, np.inf)
        return Ends(male, oldest, ceiling, step_length(oldest, model.yearly))

    def evaluated(self, work: Callable[[np.ndarray, Evaluator], PyTree]) -> PyTree:
        """`work(curves, evaluator)` part by part, joined. A curve that was not fitted gives NaN."""
        with np.errstate(all="ignore"):
            parts = evaluators(self.model, self.theta, self.ends)
            curves, found = zip(*((some, work(some, each)) for some, each in parts), strict=True)

        def joined(*arrays: np.ndarray) -> np.ndarray:
            whole = np.empty((len(self.status), *arrays[0].shape[1:]))
            for some, array in zip(curves, arrays, strict=True):
                whole[some] = array
            whole[~self.fitted] = np.nan
            return whole

        return jax.tree.map(joined, *found)

    def at_rows(self, rows: Float[np.ndarray, "units columns"]) -> "Estimates":
        """Copies of the one fit, for units with these covariates."""
        copies = take_rows(self._replace(trace={}), np.zeros(len(rows), int))
        return copies._replace(model=copies.model.at(rows))

    def prepare_evaluator(self) -> None:
        """Start to compile what the measures of few curves need."""
        prepare(self.model, self.theta, self.ends)

    def values_of(self, quantity: Quantity) -> Values:
        """At `theta` itself, whatever the estimator."""
        return self.evaluated(lambda _, curves: shown_values(quantity, curves))

    @property
    def knots(self) -> Float[np.ndarray, "curves knots"]:
        """Padded with NaN. A model without knots has no columns here."""
        return self.values[:, self.model.knot_positions]


def blank(model: Model, count: int, trace: dict[str, tuple[int, ...]] | None = None) -> Estimates:
    """`count` curves without data. `model` is any one curve's, and `trace` gives shapes."""
    size = len(model.names)

    def nan(*shape: int) -> np.ndarray:
        return np.full((count, *shape), np.nan)

    return Estimates(
        jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], count, axis=0), model),
        np.full(count, Status.no_data),
        *(nan(size), nan(size), nan(size), nan(size, size)),
        Inverse(nan(size, size), nan(size, size), nan(size), np.zeros(count, int)),
        *(nan(size), nan(size)),
        *(np.zeros((count, size), bool), np.zeros((count, size), bool)),
        {name: nan() for name in COLUMNS},
        {name: nan(*shape) for name, shape in (trace or {}).items()},
    )


def store(into: Estimates, rows: np.ndarray, part: Estimates) -> None:
    """Copy `part` over these rows. The trace is kept if `part` has none."""
    into = into if part.trace else into._replace(trace={})
    for whole, piece in zip(jax.tree.leaves(into), jax.tree.leaves(part), strict=True):
        whole[rows] = piece


def screen(
    into: Estimates, block: Block, n_params: int, needs_deaths: bool = True
) -> Int[np.ndarray, " fit"]:
    """Mark the curves of a block that cannot be fitted, and give the positions of the others."""
    into.columns.update(data_columns(block))
    any_deaths = np.any(
        np.hstack([each.deaths * each.weight for each in (block.classes, block.cells)]) > 0, axis=1
    )
    any_deaths |= not needs_deaths
    into.status[:] = np.where(any_deaths, Status.too_few_cells, Status.no_deaths)
    return np.flatnonzero(any_deaths & (block.n_cells >= n_params))


def gather(empty: Estimates, parts: Iterable[tuple[np.ndarray, Estimates]]) -> Estimates:
    for curves, part in parts:
        store(empty, curves, part)
    return empty


def data_columns(block: Block) -> dict[str, PerCurve]:
    facts = (block.n_cells, block.first, block.last)
    return {name: fact.copy() for name, fact in zip(DATA_COLUMNS, facts, strict=True)}
