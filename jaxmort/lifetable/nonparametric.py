"""What the data say with no model: Kaplan-Meier, Nelson-Aalen and the empirical hazard."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from jaxmort.choices import check_level
from jaxmort.curves.steps import checked_ages
from jaxmort.data import Data, Table, kinds
from jaxmort.data.curves import offsets_from
from jaxmort.io import read
from jaxmort.lifetable.observed import with_q
from jaxmort.lifetable.rates import Remarks, ratio
from jaxmort.lifetable.schedule import Ages, Matrix, Part, long_frame
from jaxmort.lifetable.turnbull import turnbull

_TURNBULL = (
    "Some deaths lie in intervals, so this is Turnbull's curve, and its limits are empty. Each "
    "fall is put at the latest age that it can have, and the deaths are expected ones."
)
_JUST_AFTER_BIRTH = 1e-8
_NOT_FOLLOWED = (
    "Nobody is followed past age {age}, so the time lived after it is unknown. Give an earlier "
    "--until (until=), or fit a model."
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


def product_limit_table(lives: Data, ages: ArrayLike | None, until: float) -> Table:
    """Kaplan and Meier's curve up to an age, as numbers at risk in classes that end at the deaths.

    Chiang's variance is then Greenwood's. Past the last life that is seen, the rate is unknown.
    """
    parts, ended = [], Remarks(lives.keys)
    for curve in range(len(lives)):
        own = lives.take(np.array([curve])).columns
        if not len(own["exit"]):
            parts.append(np.empty((5, 0)))
            continue
        age, deaths, at_risk, effective, _ = risk_sets(own)
        age, last = np.maximum(age, _JUST_AFTER_BIRTH * until), own["exit"].max()
        first = own["entry"].min() if ages is None else checked_ages(ages)
        edges = np.unique(np.concatenate([np.ravel(first), age, [last, until]]))
        edges = edges[(edges >= np.min(first)) & (edges <= max(until, np.max(first)))]
        size, dead = np.ones(len(edges)), np.zeros(len(edges))
        within = (age > edges[0]) & (age <= edges[-1])
        ending = np.searchsorted(edges, age[within]) - 1
        size[ending], dead[ending] = effective[within], (deaths * effective / at_risk)[within]
        if until > last and np.all(dead < size):
            dead[edges >= last] = np.nan
            ended.add(_NOT_FOLLOWED, np.array([curve]), last)
        dead[-1], width = 1.0, np.append(np.diff(edges), 1.0)
        parts.append(np.array([edges, width, dead, size, width]))
    columns = dict(zip(("age", "width", "deaths", "at_risk", "ax"), np.hstack(parts), strict=True))
    offsets = offsets_from(np.array([part.shape[1] for part in parts]))
    return Table("at_risk", lives.keys, offsets, columns, (*lives.notes, *ended))


class RiskSets(NamedTuple):
    """At each age at which somebody dies."""

    age: Ages
    deaths: Ages
    at_risk: Ages
    effective: Ages
    """The lives at risk that would be as precise as the amounts."""
    exposure: Ages
    """Up to that age."""


def risk_sets(lives: Mapping[str, Ages]) -> RiskSets:
    """Those of one curve's columns."""
    times, amounts = (lives["entry"], lives["exit"], lives["died"]), lives.get("amounts")
    weight = lives["weight"] * (1 if amounts is None else amounts)
    age, deaths, at_risk, exposure = _weighted(*times, weight)
    effective = at_risk if amounts is None else at_risk**2 / _weighted(*times, weight * amounts)[2]
    return RiskSets(age, deaths, at_risk, effective, exposure)


def _weighted(entry: Ages, exit: Ages, died: Ages, weight: Ages) -> tuple[Ages, Ages, Ages, Ages]:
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
            age, deaths, at_risk, effective, exposure = risk_sets(lives)
            hazard = ratio(deaths, np.diff(exposure, prepend=0))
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
