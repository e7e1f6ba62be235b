"""The numbers that a fit produces, as arrays with one entry per curve."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import chdtrc

from jaxmort.data.kinds import Kind
from jaxmort.engine import kernels
from jaxmort.engine.blocks import Block, PerCurve, shape_of
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.status import Status
from jaxmort.inference.covariance import plain_form
from jaxmort.inference.information import Inverse
from jaxmort.models.base import Model
from jaxmort.models.declaration import Law
from jaxmort.objectives.methods import WITHOUT_SOLVER
from jaxmort.runtime.kernel import take_rows
from jaxmort.solve.multistart import Solution

PerParameter = Float[np.ndarray, "curves theta"]

FIT_COLUMNS = ("objective", "deviance", "loglik", "n_params", "aic", "bic")
TEST_COLUMNS = ("chi2", "chi2_df", "chi2_p")
OTHER_TEST_COLUMNS = (
    *("chi2_cells", "pearson", "pearson_df", "pearson_p", "dn", "dn_df", "dn_p"),
    "dispersion",
)
DATA_COLUMNS = ("n_cells", "age_min", "age_max")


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


def blank(model: Model, count: int, trace: dict[str, tuple[int, ...]] | None = None) -> Estimates:
    """`count` curves without data. `model` is any one curve's, and `trace` gives shapes."""
    size = len(model.names)

    def nan(*shape: int) -> np.ndarray:
        return np.full((count, *shape), np.nan)

    return Estimates(
        jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], count, axis=0), model),
        np.full(count, Status.no_data),
        *(nan(size), nan(size), nan(size), nan(size, size)),
        Inverse(nan(size, size), nan(size, size), nan(size), np.zeros(count, int)),  # type: ignore[arg-type]
        *(nan(size), nan(size)),
        *(np.zeros((count, size), bool), np.zeros((count, size), bool)),
        {name: nan() for name in FIT_COLUMNS + TEST_COLUMNS + OTHER_TEST_COLUMNS + DATA_COLUMNS},
        {name: nan(*shape) for name, shape in (trace or {}).items()},
    )


def store(into: Estimates, rows: np.ndarray, part: Estimates) -> None:
    """Copy `part` over these rows. The trace is kept if `part` has none."""
    into = into if part.trace else into._replace(trace={})
    for whole, piece in zip(jax.tree.leaves(into), jax.tree.leaves(part), strict=True):
        whole[rows] = piece


def screen(into: Estimates, block: Block, n_params: int) -> Int[np.ndarray, " fit"]:
    """Mark the curves of a block that cannot be fitted, and give the positions of the others."""
    into.columns.update(_data_columns(block))
    any_deaths = np.any(block.classes.deaths * block.classes.weight > 0, axis=1)
    into.status[:] = np.where(any_deaths, Status.too_few_cells, Status.no_deaths)
    return np.flatnonzero(any_deaths & (block.n_cells >= n_params))


def standard_error_form(job: Job) -> str:
    if job.method_name in WITHOUT_SOLVER and job.method != "log-linear":
        return "posterior" if job.method == "bayes" else "none"
    # A free knot's observed information is erratic: it jumps as the knot passes each death.
    # Deaths in intervals have no other, as the model does not say how the intervals arose.
    exact = job.kind.individual and job.method_name == "mle"
    observed = exact and (isinstance(job.model, Law) or not job.kind.placed)
    return plain_form(job.objective, job.kind, observed)


def run_solver(job: Job, posed: Posed, starts: np.ndarray, most_rows: int) -> Solution:
    rows, lanes = shape_of(posed.cells, most_rows)
    objective = job.objective_of(posed.cells.kind)
    return kernels.solve((posed, starts), rows, objective=objective, lanes=lanes, solver=job.solver)


def estimates_at(job: Job, block: Block, posed: Posed, solution: Any, most_rows: int) -> Estimates:
    """Assess a block's solutions, however they were found."""
    rows, lanes = shape_of(posed.cells, most_rows)
    objective, form = job.objective_of(posed.cells.kind), standard_error_form(job)
    found = kernels.assess(
        (posed, solution.point), rows, objective=objective, lanes=lanes, form=form
    )
    estimated = posed.lower < posed.upper
    at_bound, unidentified = found["at_bound"], found["unidentified"] & ~found["at_bound"]
    status = np.select(
        [~solution.optimal, at_bound.any(axis=1), unidentified.any(axis=1)],
        [Status.not_converged, Status.at_bound, Status.not_identified],
        Status.converged,
    )
    nothing = np.full(len(status), np.nan)
    loglik, n_params = found.get("loglik", nothing), estimated.sum(axis=1).astype(float)
    columns = {
        "objective": objective.shown_as * solution.value,
        "deviance": found.get("deviance", nothing),
        "loglik": loglik,
        "n_params": n_params,
        "aic": 2 * n_params - 2 * loglik,
        "bic": np.log(block.n_obs) * n_params - 2 * loglik,
        **dict.fromkeys(TEST_COLUMNS + OTHER_TEST_COLUMNS, nothing),
        **(_test_columns(found, objective.efficient, job.kind) if "pearson" in found else {}),
        **_data_columns(block),
    }
    errors = np.where(estimated & ~at_bound & ~unidentified, found["errors"], np.nan)
    estimates = Estimates(
        model=posed.model,
        status=status,
        theta=solution.point,
        lower=posed.lower,
        upper=posed.upper,
        covariance=found["covariance"],
        inverse=found["inverse"],
        values=found["values"],
        errors=errors,
        at_bound=at_bound,
        unidentified=unidentified,
        columns=columns,
        trace={},
    )
    return _without_failures(estimates, np.flatnonzero(~np.isfinite(solution.value)))


def gather(empty: Estimates, parts: Iterable[tuple[np.ndarray, Estimates]]) -> Estimates:
    for curves, part in parts:
        store(empty, curves, part)
    return empty


def upper_tail(statistic: np.ndarray, df: np.ndarray) -> PerCurve:
    return chdtrc(np.maximum(df, 1), statistic)


def _without_failures(estimates: Estimates, failed: np.ndarray) -> Estimates:
    estimates = jax.tree.map(np.array, estimates)
    if len(failed):
        nothing = blank(take_rows(estimates.model, 0), len(failed))
        nothing.status[:] = Status.failed
        nothing.columns.update({name: estimates.columns[name][failed] for name in DATA_COLUMNS})
        store(estimates, failed, nothing)
    return estimates


def _data_columns(block: Block) -> dict[str, PerCurve]:
    facts = (block.n_cells, block.first, block.last)
    return {name: fact.copy() for name, fact in zip(DATA_COLUMNS, facts, strict=True)}


def _test_columns(found: dict[str, np.ndarray], efficient: bool, kind: Kind) -> dict[str, PerCurve]:
    # The modified statistic needs an efficient estimate; the projected one holds for any.
    main = "modified" if efficient else "projected"
    sources = {
        "chi2": (found[main], found[f"{main}_df"]),
        "pearson": (found["pearson"], found["projected_df"]),
        "dn": (found["projected"], found["projected_df"]),
    }
    columns = {"chi2_cells": found["cells"].astype(float)}
    # Pearson's statistic is chi-square only if the estimate rests on the counts alone.
    from_counts = efficient and not kind.individual
    for name, (statistic, df) in sources.items():
        valid = (df > 0) & (from_counts or name != "pearson")
        p = np.where(valid, upper_tail(statistic, df), np.nan)
        columns |= {name: statistic, f"{name}_df": df.astype(float), f"{name}_p": p}
    spare = np.where((columns["dn_df"] > 0) & (not kind.individual), columns["dn_df"], np.nan)
    return columns | {"dispersion": columns["pearson" if efficient else "dn"] / spare}
