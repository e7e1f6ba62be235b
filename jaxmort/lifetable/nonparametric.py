"""What the data say with no model: Kaplan-Meier, Nelson-Aalen and the empirical hazard."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxmort.choices import check_level
from jaxmort.data import Data, kinds
from jaxmort.io import read
from jaxmort.lifetable.observed import with_q
from jaxmort.lifetable.rates import Remarks, ratio
from jaxmort.lifetable.schedule import Ages, Matrix, Part, long_frame
from jaxmort.lifetable.turnbull import turnbull

_TURNBULL = (
    "Some deaths lie in intervals, so this is Turnbull's curve, and its limits are empty. Each "
    "fall is put at the latest age that it can have, and the deaths are expected ones."
)
_EMPTIED = (
    "All who were at risk at age {age} died, so survival is 0 from there although others enter "
    "later. Start at an older age with --ages (between() in Python)."
)


def empirical(data: object, *, level: float = 0.95) -> pd.DataFrame:
    """The empirical survival and distribution functions and hazard, with confidence limits.

    Lifetimes get a row for each age at death, and a table one for the end of each class.
    `survival` is Kaplan-Meier's, with Greenwood's variance on the log-log scale, and
    `cumulative_hazard` is Nelson-Aalen's. `hazard` is the mean hazard since the row before.
    With deaths in intervals it is Turnbull's.
    """
    check_level(level)
    curves, z = read(data), float(ndtri((1 + level) / 2))
    remarks = Remarks(curves.keys)
    parts = list(
        _of_lives(curves, z, remarks) if curves.traits.individual else _of_table(curves, z)
    )
    return long_frame(curves.keys, parts, (*curves.notes, *remarks))


def _risk_sets(entry: Ages, exit: Ages, died: Ages, weight: Ages) -> tuple[Ages, Ages, Ages, Ages]:
    """The ages at death; the deaths and number at risk there; the exposure up to each."""
    edges, which = np.unique(np.concatenate([entry, exit]), return_inverse=True)
    change = np.bincount(which, np.concatenate([weight, -weight]))
    # Those who enter at 0 are at risk at 0 itself; later entrants only after their entry.
    at_risk = np.append(weight[entry == 0].sum(), np.cumsum(change))[:-1]
    deaths = np.bincount(which[len(entry) :], weight * died, len(edges))
    exposure = np.cumsum(at_risk * np.diff(edges, prepend=0))
    dead = deaths > 0
    return edges[dead], deaths[dead], np.maximum(at_risk, deaths)[dead], exposure[dead]


def _of_lives(data: Data, z: float, remarks: Remarks) -> Iterator[Part]:
    for curve in range(len(data)):
        lives = data.take(np.array([curve])).columns
        entry, exit, died = (lives[name] for name in ("entry", "exit", "died"))
        amounts = lives.get("amounts", np.ones(len(exit)))
        weight = lives["weight"] * amounts
        if "upper" in lives:
            age, deaths, at_risk = turnbull(entry, exit, lives["upper"], died, weight)
            hazard, effective = ratio(deaths, at_risk), np.full(len(age), np.nan)
            hazard = ratio(hazard, (1 - hazard / 2) * np.diff(age, prepend=entry.min()))
            remarks.add(_TURNBULL, np.array([curve]), 0)
        else:
            age, deaths, at_risk, exposure = _risk_sets(entry, exit, died, weight)
            hazard, effective = ratio(deaths, np.diff(exposure, prepend=0)), at_risk
            if data.by_amounts:
                effective = at_risk**2 / _risk_sets(entry, exit, died, weight * amounts)[2]
        emptied = age[:-1][(deaths >= at_risk)[:-1]][:1]
        remarks.add(_EMPTIED, np.full(len(emptied), curve), emptied)
        q = (deaths / at_risk)[None]
        columns = {"age": age, "at_risk": at_risk, "deaths": deaths, "hazard": hazard}
        variance = ratio(q, effective * (1 - q))
        yield np.array([curve]), columns | _cumulated(q, variance, q, q / effective, z)


def _of_table(data: Data, z: float) -> Iterator[Part]:
    for rates, q, _ in with_q(data):
        integral = np.where(q == 1, np.inf, -np.log1p(-np.where(q == 1, 0, q)))
        hazard = np.where(np.isnan(rates.m), integral / np.fmin(rates.width, 1e300), rates.m)
        variance = ratio(q, rates.at_risk - rates.deaths)
        if data.traits == kinds.EXPOSURE:
            variance = rates.width * ratio(rates.m * np.fmin(rates.width, 1e300), rates.exposure)
        columns = {"age": rates.age + rates.width, "at_risk": rates.at_risk, "deaths": rates.deaths}
        columns |= {"hazard": hazard} | _cumulated(q, variance, integral, variance, z)
        finite = np.isfinite(rates.width)
        finite[-1] &= not np.isnan(q[:, -1]).all()  # the last of a column of lx has no rate
        yield rates.curves, {name: column[..., finite] for name, column in columns.items()}


def _cumulated(
    q: Matrix, log_variance: Matrix, increment: Matrix, variance: Matrix, z: float
) -> dict[str, Matrix]:
    survival, cumulative = np.cumprod(1 - q, axis=1), np.cumsum(increment, axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        power = np.exp(z * ratio(np.cumsum(log_variance, axis=1) ** 0.5, -np.log(survival)))
        factor = np.exp(z * ratio(np.cumsum(variance, axis=1) ** 0.5, cumulative))
        return {
            "survival": survival,
            "survival_lower": survival**power,
            "survival_upper": survival ** (1 / power),
            "distribution": 1 - survival,
            "cumulative_hazard": cumulative,
            "cumulative_hazard_lower": cumulative / factor,
            "cumulative_hazard_upper": cumulative * factor,
        }
