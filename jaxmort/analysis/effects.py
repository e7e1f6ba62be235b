"""What a fit says of its covariates: their ratios, their tests, and its curves at given values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxmort.analysis.frames import by_curve
from jaxmort.analysis.uncertainty import inflation, spread_of
from jaxmort.data.design import Design
from jaxmort.engine.assessment import upper_tail
from jaxmort.engine.blocks import Block
from jaxmort.engine.schemes import lay_out
from jaxmort.errors import InputError
from jaxmort.families.regression.display import AT_AVERAGE
from jaxmort.families.regression.family import RegressionFamily
from jaxmort.fitting.runner import each_block
from jaxmort.fitting.state import FitState
from jaxmort.models.regression import Regressed

_EMPTY = "An empty value is of a column that is left out, on a bound or not identified."
_LINEAR = "A parameter that may be 0 or less changes by its coefficient, so its ratio is empty."
_ALL = "(all)"


def _parts(fits: FitState) -> tuple[Design, Regressed]:
    if not fits.job.design or not fits.job.design.columns:
        raise InputError("These fits have no covariates. Give --covariates (covariates=).")
    return fits.job.design, cast(Regressed, fits.estimates.model)


def given(fits: FitState, values: Mapping[str, Any]) -> FitState:
    design, model = _parts(fits)
    job, row = replace(fits.job, design=replace(design, given=dict(values))), np.array(model.row)
    family = cast(RegressionFamily, FitState(job, fits.estimates, ()).family)
    for curve in np.flatnonzero(fits.estimates.fitted).tolist():
        row[curve] = family.row(curve)
    stated = ", ".join(f"{name}={value}" for name, value in values.items())
    notes = [note for note in fits.notes if not note.startswith(AT_AVERAGE[:30])]
    notes.append(f"Curves, tables and measures are for {stated}.")
    return replace(
        fits,
        job=job,
        estimates=fits.estimates._replace(model=model.at(row)),
        notes=tuple(notes),
        _kept={},
    )


def given_like(fits: FitState, other: FitState) -> FitState:
    """At any covariates that were given to the other."""
    design = other.job.design
    return given(fits, design.given) if design and design.given else fits


def ratios(fits: FitState, level: float) -> pd.DataFrame:
    (_, model), spread = _parts(fits), spread_of(fits, level, "scaled", of_curve=False)
    value = fits.estimates.values[:, model.size :]
    se = fits.estimates.errors[:, model.size :] * np.sqrt(inflation(fits))[:, None]
    in_logs = np.isin(model.acts_on, ["hazard", "time", *model.positive])
    columns: dict[str, Any] = {"on": model.acts_on, "name": model.coefficients}
    columns |= {"coefficient": value, "se": se}
    with np.errstate(over="ignore"):
        for name, side in (("ratio", 0), ("lower", -1), ("upper", 1)):
            moved = value + side * spread.z[:, None] * se if side else value
            columns[name] = np.where(in_logs, np.exp(moved), np.nan)
    columns |= {"p": 2 * ndtr(-np.abs(value / se)), "parameter": model.coefficients}
    notes = [_EMPTY] * bool(np.isnan(se).any()) + [_LINEAR] * (not in_logs.all())
    return by_curve(fits, columns, notes)


def term_tests(fits: FitState) -> pd.DataFrame:
    (design, model), estimates, family = _parts(fits), fits.estimates, fits.family
    terms = list(dict.fromkeys(each[:2] for each in design.columns))
    chosen = np.array([[each[:2] == term for each in design.columns] for term in terms])
    if len(terms) > 1:
        terms, chosen = [*terms, ("", _ALL)], np.vstack([chosen, chosen.any(axis=0)])
    chosen = np.pad(chosen, ((0, 0), (model.size, 0)))
    found, dispersion = np.full((3, len(fits), len(terms)), np.nan), inflation(fits)

    def work(curves: np.ndarray, block: Block) -> None:
        (curve,) = curves
        if not estimates.optimal[curve]:
            return
        posed, theta = fits.posed(curves, block), estimates.theta[curve]
        bread = estimates.inverse.root[curve] @ estimates.inverse.root[curve].T
        best = family.optimiser.solve(posed, theta[None, None]).value[0]
        for index, term in enumerate(chosen & (posed.lower < posed.upper)):
            if not term.any():
                continue
            own, sound = np.ix_(term, term), np.isfinite(estimates.errors[curve, term]).all()
            variance = estimates.covariance[curve][own] * dispersion[curve]
            # The quadratic approximation says where the other parameters go.
            start = theta - sound * bread[:, term] @ np.linalg.pinv(bread[own]) @ theta[term]
            held = posed._replace(
                lower=np.where(term, 0, posed.lower), upper=np.where(term, 0, posed.upper)
            )
            for point in (start, theta):
                if (smaller := family.optimiser.solve(held, point[None, None])).optimal[0]:
                    break
            # Rao and Scott's correction, which without amounts is the dispersion.
            scale = (
                np.trace(np.linalg.solve(bread[own], variance)) / term.sum()
                if sound
                else dispersion[curve]
            )
            ratio = max(2 * (smaller.value[0] - best), 0) / scale if smaller.optimal[0] else np.nan
            wald = theta[term] @ np.linalg.solve(variance, theta[term]) if sound else np.nan
            found[:, curve, index] = term.sum(), ratio, wald

    list(each_block(lay_out(fits.job, 1).batches, work))
    (df, ratio, wald), (acts_on, names) = found, zip(*terms, strict=True)
    columns = {"on": acts_on, "term": names, "df": df, "lr": ratio, "lr_p": upper_tail(ratio, df)}
    columns |= {"wald": wald, "wald_p": upper_tail(wald, df)}
    return by_curve(fits, columns, [_EMPTY] * bool(np.isnan(found).any()))
