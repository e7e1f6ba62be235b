"""What a fit says of its covariates: their ratios, and tests of their terms."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy.special import ndtr

from jaxmort.analysis.frames import by_curve
from jaxmort.analysis.uncertainty import inflation, spread_of
from jaxmort.data.design import Column, Design
from jaxmort.engine.assessment import upper_tail
from jaxmort.engine.blocks import Block
from jaxmort.engine.schemes import lay_out
from jaxmort.errors import InputError
from jaxmort.families.regression.departures import Departures
from jaxmort.fitting.runner import each_block
from jaxmort.fitting.state import FitState, on_its_device
from jaxmort.models.regression import Regressed

_EMPTY = "An empty value is of a column that is left out, on a bound or not identified."
_LINEAR = "A parameter that may be 0 or less changes by its coefficient, so its ratio is empty."
_ON_A_BOUND = "A variance of 0 is a bound, so the frailty's p is halved, and it has no Wald test."
_NO_TEST = (
    "An empty test is of a fit without an optimum, of a term without a standard error, or of one "
    "whose deaths or clusters are too few to show a change with age."
)
_ALL = "(all)"


def regression_of(fits: FitState, or_frailty: bool = False) -> tuple[Design, Regressed]:
    design = fits.job.design
    if not design or not (design.columns or (or_frailty and design.clustering.frailty)):
        raise InputError("These fits have no covariates. Give --covariates (covariates=).")
    return design, cast(Regressed, fits.estimates.model)


def ratios(fits: FitState, level: float) -> pd.DataFrame:
    (_, model), spread = regression_of(fits), spread_of(fits, level, "scaled", of_curve=False)
    value = fits.estimates.values[:, model.columns]
    se = fits.estimates.errors[:, model.columns] * np.sqrt(inflation(fits))[:, None]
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
    (design, model), estimates, family = regression_of(fits, True), fits.estimates, fits.family
    terms, chosen = _terms_of(design.columns)
    chosen = np.pad(chosen, ((0, 0), (model.size, len(model.names) - model.columns.stop)))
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
            # Clusters that are no more than the coefficients leave their variance singular.
            if design.clustering.cluster:
                sound &= estimates.columns["n_clusters"][curve] > term.sum()
            wald = theta[term] @ np.linalg.solve(variance, theta[term]) if sound else np.nan
            found[:, curve, index] = term.sum(), ratio, wald

    list(each_block(lay_out(fits.job, 1).batches, work))
    notes, (df, ratio, wald) = [_EMPTY] * bool(np.isnan(found).any()), found
    columns = {"df": df, "lr": ratio, "lr_p": upper_tail(ratio, df)}
    columns |= {"wald": wald, "wald_p": upper_tail(wald, df)}
    if frailty := design.clustering.frailty:
        own = {"df": 1.0, "lr": estimates.columns["frailty_lr"]}
        own["lr_p"], terms = estimates.columns["frailty_p"], [*terms, ("frailty", frailty.name)]
        for name, each in columns.items():
            columns[name] = np.column_stack([each, np.full(len(fits), own.get(name, np.nan))])
        notes.append(_ON_A_BOUND)
    acts_on, names = zip(*terms, strict=True)
    return by_curve(fits, {"on": acts_on, "term": names, **columns}, notes)


@on_its_device
def proportionality_tests(fits: FitState) -> pd.DataFrame:
    design, estimates = regression_of(fits)[0], fits.estimates
    tested = tuple(at for at, each in enumerate(design.columns) if each.acts_on == "hazard")
    if not tested:
        raise InputError(
            "No covariate acts on the hazard, so no ratio of hazards is taken to be constant. The "
            "fit's own chi-square tests it, and `compare` ranks it against other formulas."
        )
    terms, chosen = _terms_of([design.columns[at] for at in tested])
    found = np.full((len(fits), len(terms), 2), np.nan)

    def work(curves: np.ndarray, block: Block) -> None:
        (curve,) = curves
        if estimates.optimal[curve]:
            posed, block = fits.posed(curves, block), block._replace(curves=curves)
            near = Departures.of(fits.job, block, posed, estimates.theta[curves], tested)
            sound = np.isfinite(estimates.errors[curve, cast(Regressed, posed.model).columns])
            found[curve] = [near.of_slopes(term & sound[[*tested]]) for term in chosen]

    list(each_block(lay_out(fits.job, 1).batches, work))
    statistic, df = found[..., 0] / inflation(fits)[:, None], found[..., 1]
    columns = {"term": [name for _, name in terms], "statistic": statistic, "df": df}
    notes = [_NO_TEST] * bool(np.isnan(found).any())
    return by_curve(fits, {**columns, "p": upper_tail(statistic, df)}, notes)


def _terms_of(
    columns: Sequence[Column],
) -> tuple[list[tuple[str, str]], Bool[np.ndarray, "terms columns"]]:
    """What each term acts on and its name, and its columns. Several end with all together."""
    terms = list(dict.fromkeys(each[:2] for each in columns))
    chosen = np.array([[each[:2] == term for each in columns] for term in terms], bool)
    if len(terms) > 1:
        return [*terms, ("", _ALL)], np.vstack([chosen, chosen.any(axis=0)])
    return terms, chosen.reshape(len(terms), len(columns))
