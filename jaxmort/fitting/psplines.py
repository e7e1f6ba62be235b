"""Fitting a P-spline to a block of curves, with its smoothing chosen by restricted likelihood."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jaxmort.fitting.blocks import Block, shape_of
from jaxmort.fitting.estimates import (
    Estimates,
    blank,
    estimates_at,
    run_solver,
    screen,
    store,
    upper_tail,
)
from jaxmort.fitting.job import Job
from jaxmort.fitting.kernels import Count, Posed
from jaxmort.models.base import Theta
from jaxmort.models.pspline import EvenSpline, PSpline
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.solve.kernel import Kernel, map_rows, take_rows

_ROUNDS = 3
_RELATIVE_SMOOTHING = np.logspace(-8, 6, 281)


class PSplineFitter:
    most_rows = 32

    def __init__(self, job: Job, spline: PSpline) -> None:
        self.job, self.spline = job, spline

    def blank(self, count: int) -> Estimates:
        unknown = np.full((), np.nan)
        estimates = blank(EvenSpline(unknown, unknown, unknown, self.spline.n_basis), count)  # type: ignore[arg-type]
        estimates.columns["smoothing"] = np.full(count, np.nan)
        return estimates

    def __call__(self, block: Block) -> Estimates:
        result = self.blank(len(block.first))
        usable = screen(result, block, 3)
        if not len(usable):
            return result
        block, given = take_rows(block, usable), self.spline.smoothing
        model = EvenSpline(block.first, block.last, np.ones(len(usable)), self.spline.n_basis)  # type: ignore[arg-type]
        rows, lanes = shape_of(block.classes, self.most_rows)
        theta, smoothing = _start((model, block.classes), rows, lanes=lanes)
        unbounded = np.full(theta.shape, np.inf)
        rows, lanes = shape_of(block.cells, self.most_rows)
        objective = self.job.objective_of(block.cells.kind)
        for _ in range(1 if given else _ROUNDS):
            model = replace(model, smoothing=np.full(len(usable), given) if given else smoothing)  # type: ignore[arg-type]
            posed = Posed(model, block.cells, -unbounded, unbounded)  # type: ignore[arg-type]
            solution = run_solver(self.job, posed, theta[:, None], self.most_rows)
            theta = solution.point
            smoothing, edf, unpenalised = _review(
                (model, block.cells, theta), rows, objective=objective, lanes=lanes
            )
        found = estimates_at(self.job, block, posed, solution, self.most_rows)
        found.columns["objective"] = objective.shown_as * unpenalised
        found.columns["smoothing"] = np.asarray(model.smoothing)
        self._count_effective_parameters(found.columns, edf, block)
        store(result, usable, found)
        return result

    def _count_effective_parameters(self, columns: dict, edf: np.ndarray, block: Block) -> None:
        columns["n_params"] = edf
        columns["aic"] = 2 * edf - 2 * columns["loglik"]
        columns["bic"] = np.log(block.n_obs) * edf - 2 * columns["loglik"]
        # Smoothing biases the estimate, so only the statistic that projects it out keeps its law.
        for suffix in ("", "_df", "_p"):
            columns[f"chi2{suffix}"] = columns[f"dn{suffix}"]
        df = columns["chi2_cells"] - edf - (block.cells.kind in ("cohort", "complete"))
        valid = (df >= 1) & self.job.objective.efficient
        columns["pearson_df"] = df
        columns["pearson_p"] = np.where(valid, upper_tail(columns["pearson"], df), np.nan)
        if self.job.objective.efficient and self.job.kind != "lifetimes":
            columns["dispersion"] = columns["pearson"] / np.where(valid, df, np.nan)


@Kernel
def _start(rows: tuple[EvenSpline, Cells], count: Count, *, lanes: int) -> tuple[Array, Array]:
    """A lightly smoothed regression of the crude log hazard, and the smoothing that it used."""

    def one(spline: EvenSpline, classes: Cells) -> tuple[Theta, Scalar]:
        crude, penalty = classes.crude(), spline.differences.T @ spline.differences
        basis = jax.jacfwd(spline.log_mu)(jnp.zeros(spline.n_basis), crude.age)
        smoothing = 1e-3 * crude.weight.sum() / spline.n_basis
        weighted, level = basis.T * crude.weight[None], crude.mean(jnp.log(crude.hazard))
        system = weighted @ basis + smoothing * (penalty + 1e-6 * jnp.eye(spline.n_basis))
        change = jnp.linalg.solve(system, weighted @ (jnp.log(crude.hazard) - level))
        return level + change, smoothing

    return map_rows(one, rows, count, lanes)


@Kernel
def _review(
    rows: tuple[EvenSpline, Cells, Array], count: Count, *, objective: Objective, lanes: int
) -> tuple[Array, Array, Array]:
    """The best smoothing for the objective's quadratic model at `theta`; and at the present
    smoothing, the effective number of parameters and the objective without its penalty."""

    def one(spline: EvenSpline, cells: Cells, theta: Theta) -> tuple[Scalar, Scalar, Scalar]:
        near = objective.linearise(spline, theta, cells)
        information, penalty = near.information(), spline.differences.T @ spline.differences
        unit = jnp.trace(information) / jnp.trace(penalty)
        # In this basis the information and the penalty are both diagonal, and add up to one.
        whiten = jnp.linalg.inv(jnp.linalg.cholesky(information + unit * penalty))
        informed, turn = jnp.linalg.eigh(whiten @ information @ whiten.T)
        informed = jnp.clip(informed, 0, 1)
        pull = turn.T @ whiten @ (information @ theta - near.gradient())
        at_zero = 2 * near.value + theta @ (information @ theta - 2 * near.gradient())

        diagonal = informed[None] + _RELATIVE_SMOOTHING[:, None] * (1 - informed)[None]
        misfit = jnp.maximum(at_zero - jnp.sum(pull[None] ** 2 / diagonal, axis=1), 1e-300)
        spare = jnp.maximum(jnp.sum(objective.used(cells) > 0) - 2, 1)
        if objective.is_likelihood:
            dispersion = jnp.maximum(misfit / spare, 1) if objective.by_class else 1.0
            misfit = at_zero - jnp.sum(pull[None] ** 2 / diagonal, axis=1)
        else:
            dispersion = misfit / spare
        criterion = misfit / dispersion + spare * jnp.log(dispersion) + jnp.log(diagonal).sum(1)
        criterion -= (spline.n_basis - 2) * np.log(_RELATIVE_SMOOTHING)
        best = unit * jnp.asarray(_RELATIVE_SMOOTHING)[jnp.argmin(criterion)]
        edf = jnp.sum(informed / (informed + spline.smoothing / unit * (1 - informed)))
        return best, edf, near.value

    return map_rows(one, rows, count, lanes)
