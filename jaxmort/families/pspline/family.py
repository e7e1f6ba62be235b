"""Fitting a P-spline to a block of curves, with its smoothing chosen by restricted likelihood."""

from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxmort.engine.blocks import Block, PerCurve, split
from jaxmort.engine.estimates import Arrays, Estimates, blank
from jaxmort.engine.kernels import Posed
from jaxmort.engine.saving import Bounded, Saving
from jaxmort.families.penalised import Near, PenalisedDisplay, PenalisedFamily
from jaxmort.inference.criteria import effective_parameters
from jaxmort.linear import solve_positive
from jaxmort.models.base import Model, Theta
from jaxmort.models.crude import Crude
from jaxmort.models.pspline import PenalisedSpline, PSpline
from jaxmort.objectives.base import Objective
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.kernel import Count, Kernel, chained, map_rows, take_rows
from jaxmort.solve.multistart import Solution

_ROUNDS = 3
_HINT = 0.2
_CURVES_IN_CACHE = 32
_RELATIVE_SMOOTHING = np.logspace(-8, 6, 281)


class _PSplineDisplay(PenalisedDisplay):
    def parameters(self, estimates: Estimates) -> dict[str, int]:
        found = super().parameters(estimates)
        if np.isnan(estimates.values[:, -1]).all():
            del found["infant"]
        return found


class _PSplineSaving(Saving):
    def to_solver_scale(self, estimates: Estimates, given: Bounded) -> Bounded:
        return tuple(np.where(np.isnan(each), 0.0, each) for each in given)

    def model_from_saved(self, estimates: Estimates, arrays: Arrays, as_solved: bool) -> Model:
        first, last, smoothing = (estimates.columns[n] for n in ("age_min", "age_max", "smoothing"))
        in_roots, n_basis = (
            np.isfinite(estimates.values[:, -1]),
            cast(PSpline, self.job.model).n_basis,
        )
        return PenalisedSpline(first, last, in_roots, smoothing, n_basis, estimates.human)


class PSplineFamily(PenalisedFamily[PSpline]):
    specification = PSpline
    display_type = _PSplineDisplay
    saving_type = _PSplineSaving
    least_cells = 3
    most_rows = 64

    def fills_a_card(self, curves: int) -> bool:
        """No run on a card has yet finished, so only `gpu` sends this family there."""
        return False

    def blank(self, count: int) -> Estimates:
        unknown, no, yes = np.full((), np.nan), np.array(False), np.array(True)
        model = PenalisedSpline(unknown, unknown, no, unknown, self.model.n_basis, yes)
        estimates = blank(model, count)
        estimates.columns["smoothing"] = np.full(count, np.nan)
        return estimates

    def fit_usable(self, block: Block) -> Estimates:
        posed, solution, near = self._smoothed(block)
        edf = _effective_parameters(cast(PenalisedSpline, posed.model), near)
        found = self.assess_penalised(block, posed, solution, near, edf)
        model = cast(PenalisedSpline, found.model)
        found.columns["smoothing"] = np.asarray(model.smoothing)
        found.values[~np.asarray(model.in_roots), -1] = np.nan
        return found

    def rates(self, block: Block) -> Float[np.ndarray, "curves cells"]:
        """The fitted counterpart of the block's observed rates, and nothing more."""
        # With no rule for infants, as in a fit of its own, whose compiled code it then shares.
        return self._smoothed(block._replace(cells=replace(block.cells, male=None)))[2].rates

    def _smoothed(self, block: Block) -> tuple[Posed, Solution, Near]:
        """The optimum, and the objective near it without the penalty."""
        count, given = len(block.first), self.model.smoothing
        in_roots = (block.first == 0) & (self.model.scale == "auto")
        smoothing = np.full(count, given or 1.0)
        model = PenalisedSpline(
            block.first, block.last, in_roots, smoothing, self.model.n_basis, block.human
        )
        upper = np.full((count, len(model.names)), np.inf)
        upper[~np.asarray(model.has_infants), -1] = 0
        posed = Posed(model, block.cells, -upper, upper)
        objective = self.job.objective_of(block.cells.kind)
        model, solution, near = self._first_round(posed, block.classes)
        for _ in range(0 if given else _ROUNDS - 1):
            curves = model, block.n_cells, solution.point, near
            chunks = split(np.arange(count), _CURVES_IN_CACHE)
            best = [_best_smoothing(objective, *take_rows(curves, some)) for some in chunks]
            model = replace(model, smoothing=np.concatenate(best))
            start = solution.point[:, None]
            solution, near = self.solve_penalised(posed._replace(model=model), start)
        return posed._replace(model=model), solution, near

    @chained
    def _first_round(self, posed: Posed, classes: Cells) -> tuple[PenalisedSpline, Solution, Near]:
        rows, lanes = self.optimiser.shape_of(classes)
        start, smoothing = _start((posed.model, classes), rows, lanes=lanes)
        model = cast(PenalisedSpline, posed.model)
        model = model if self.model.smoothing else replace(model, smoothing=smoothing)
        return model, *self.solve_penalised(posed._replace(model=model), start)


@Kernel
def _start(rows: tuple[PenalisedSpline, Cells], count: Count, *, lanes: int) -> tuple[Array, Array]:
    """A lightly smoothed regression of the crude log hazard, and the smoothing that it used."""

    def one(spline: PenalisedSpline, classes: Cells) -> tuple[Theta, Scalar]:
        classes = classes.in_excess()
        crude, penalty = classes.crude(), spline.differences.T @ spline.differences
        basis = jax.jacfwd(spline.log_mu)(jnp.zeros(spline.n_basis + 1), crude.age)
        smoothing = 1e-3 * crude.weight.sum() / spline.n_basis
        if classes.kind.counted or classes.kind.quasi:
            # With little smoothing the curve would dive at each zero, far from where it will end.
            sparse = jnp.any((classes.deaths == 0) & (classes.weight > 0))
            lived = classes.weight * classes.size * (1 if classes.central else classes.span)
            deaths = classes.weight * classes.deaths + _HINT * (classes.weight > 0)
            hazard = jnp.where(sparse & (lived > 0), deaths / lived, crude.hazard)
            crude = Crude(crude.age, hazard, jnp.where(sparse, deaths, crude.weight))
            smoothing = jnp.where(sparse, jnp.maximum(smoothing, 10.0), smoothing)
        weighted, level = basis.T * crude.weight[None], crude.mean(jnp.log(crude.hazard))
        system = weighted @ basis + smoothing * (penalty + 1e-6 * jnp.eye(len(penalty)))
        system += spline.faint_penalty.T @ spline.faint_penalty
        change = solve_positive(system, weighted @ (jnp.log(crude.hazard) - level))
        return change.at[:-1].add(level)[None], smoothing

    return map_rows(one, rows, count, lanes)


def _best_smoothing(
    objective: Objective, spline: PenalisedSpline, n_cells: PerCurve, theta: np.ndarray, near: Near
) -> PerCurve:
    """The best smoothing for the objective's quadratic model at `theta`."""
    value, gradient = (np.nan_to_num(part, posinf=0, neginf=0) for part in near[:2])
    penalty, faint = spline.differences.T @ spline.differences, np.asarray(spline.faint_penalty)
    pulled = np.einsum("cij,cj->ci", faint.mT @ faint, theta)
    value, gradient = value + np.sum(pulled * theta, axis=1) / 2, gradient + pulled
    information = _information(spline, near)
    unit = np.maximum(np.trace(information, axis1=1, axis2=2), 1e-100) / np.trace(penalty)
    # In this basis the information and the penalty are both diagonal, and add up to one.
    sizes, axes = np.linalg.eigh(information + unit[:, None, None] * penalty)
    axes /= np.sqrt(np.maximum(sizes, 1e-14 * sizes[:, -1:]))[:, None]
    informed, turn = np.linalg.eigh(axes.mT @ information @ axes)
    informed = np.clip(informed, 0, 1)
    score = np.einsum("cij,cj->ci", information, theta) - gradient
    pull = np.einsum("ci,cij->cj", score, axes @ turn)
    at_zero = 2 * value + np.sum(theta * (score - gradient), axis=1)

    diagonal = informed[:, None] + _RELATIVE_SMOOTHING[:, None] * (1 - informed[:, None])
    misfit = at_zero[:, None] - np.sum(pull[:, None] ** 2 / diagonal, axis=2)
    spare = np.maximum(n_cells - 2, 1)[:, None]
    dispersion = np.maximum(misfit / spare, 1 if objective.is_likelihood else 1e-300)
    if objective.is_likelihood and not objective.by_class:
        dispersion = np.ones_like(misfit)
    criterion = misfit / dispersion + spare * np.log(dispersion) + np.log(diagonal).sum(axis=2)
    criterion -= (spline.n_basis - 2) * np.log(_RELATIVE_SMOOTHING)
    return unit * _RELATIVE_SMOOTHING[np.argmin(criterion, axis=1)]


def _information(spline: PenalisedSpline, near: Near) -> Float[np.ndarray, "curves theta theta"]:
    """With the faint penalty, which the smoothing does not scale."""
    faint = np.asarray(spline.faint_penalty)
    return np.nan_to_num(near.information, posinf=0, neginf=0) + faint.mT @ faint


def _effective_parameters(spline: PenalisedSpline, near: Near) -> PerCurve:
    roughness = spline.differences.T @ spline.differences
    penalty = np.nan_to_num(spline.smoothing)[:, None, None] * roughness
    return effective_parameters(_information(spline, near), penalty) - ~spline.has_infants
