"""From a block's optima to its estimates: statuses, standard errors and tests."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import chdtrc

from jaxmort.data.kinds import Kind
from jaxmort.engine import kernels
from jaxmort.engine.blocks import Block, PerCurve
from jaxmort.engine.estimates import (
    DATA_COLUMNS,
    INNER_COLUMNS,
    OTHER_TEST_COLUMNS,
    TEST_COLUMNS,
    Estimates,
    blank,
    data_columns,
    store,
)
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.status import Status
from jaxmort.inference.chisquare import Misfit, chi_square
from jaxmort.inference.criteria import criteria
from jaxmort.runtime.kernel import take_rows
from jaxmort.solve.multistart import Solution


class Assessed(NamedTuple):
    """A block's solutions, however they were found, and what the kernel `assess` gave for them."""

    posed: Posed
    solution: Solution
    found: dict[str, Any]


def estimates_of(job: Job, block: Block, assessed: Assessed) -> Estimates:
    posed, solution, found = assessed
    objective = job.objective_of(posed.cells.kind)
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
        **criteria(loglik, n_params, block.n_obs),
        **dict.fromkeys(TEST_COLUMNS + OTHER_TEST_COLUMNS + INNER_COLUMNS, nothing),
        "open_class": np.full(len(status), 1.0 * (posed.cells.tail is not None)),
        "male_share": nothing if posed.cells.male is None else np.asarray(posed.cells.male),
        "tail_ceiling": np.where(block.human, kernels.TAIL_CEILING, np.inf),
        "hazard_at_105": found["hazard_at_105"],
        **data_columns(block),
    }
    if "misfit" in found:
        # Lives with backgrounds of their own give an estimate that the cells' counts would not.
        from_cells = objective.efficient and posed.cells.background_at_end is None
        columns |= _test_columns(found["misfit"], from_cells, job.kind)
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


def _test_columns(misfit: Misfit, efficient: bool, kind: Kind) -> dict[str, PerCurve]:
    found = chi_square(misfit)
    projected = found.projected, found.projected_df
    sources = {
        # The modified statistic needs an efficient estimate; the projected one holds for any.
        "chi2": (found.modified, found.modified_df) if efficient else projected,
        "pearson": (found.pearson, found.projected_df),
        "dn": projected,
    }
    columns = {"chi2_cells": np.asarray(misfit.cells, float)}
    # Pearson's statistic is chi-square only if the estimate rests on the counts alone.
    from_counts = efficient and not kind.individual
    for name, (statistic, df) in sources.items():
        valid = (df > 0) & (from_counts or name != "pearson")
        p = np.where(valid, upper_tail(statistic, df), np.nan)
        columns |= {name: statistic, f"{name}_df": df.astype(float), f"{name}_p": p}
    spare = np.where((columns["dn_df"] > 0) & (not kind.individual), columns["dn_df"], np.nan)
    return columns | {"dispersion": columns["pearson" if efficient else "dn"] / spare}
