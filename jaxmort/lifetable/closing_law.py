"""Closing an observed table with the rates of a law that is fitted to its oldest ages."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxmort.curves.steps import AGE_TOLERANCE
from jaxmort.data import Data, kinds
from jaxmort.data import keys as keying
from jaxmort.data.curves import offsets_from
from jaxmort.errors import InputError
from jaxmort.lifetable.closing import Closed
from jaxmort.lifetable.rates import Rates, Remarks, ratio
from jaxmort.lifetable.schedule import Ages, Matrix, Schedule
from jaxmort.old_age import SLOPE_IN_DOUBT, YEARS_TILTED, is_old

if TYPE_CHECKING:
    from jaxmort.fitting.state import FitState

GROWTH = "growth"
_HMD_FROM, _HMD_LATEST, _HMD_OPEN, _HMD_FEW_DEATHS = 80, 95, 110, 100
_INTO_THE_LAST = 3.0
"""The years after its start at which the last class has the doubt of its time to live."""
_AMPLE = 1e6
"""An exposure at which no rate counts as thin."""
_FELL_BACK = (
    "The closing law gave no usable fit, so the table is closed without it, at the data's last "
    "class. Try another law or --close-from (close_from=)."
)
_BY_HMD = (
    "From age {age} the rates are those of Kannisto's law fitted from age 80, as in the Human "
    "Mortality Database."
)


class Closing(NamedTuple):
    law: object = None
    since: float | None = None
    until: float | None = None
    replace_from: float | None = None

    def check(self) -> None:
        names = ("close_from", "close_to", "replace_from")
        given = {name: age for name, age in zip(names, self[1:], strict=True) if age is not None}
        for name, age in given.items():
            if self.law is None:
                raise InputError(
                    f"{name} is an age for a closing law. Name the law in --close (close=), with "
                    "no model."
                )
            if self.by_hmd or self.by_growth:
                raise InputError(f"Closing by '{self.law}' sets its own ages. Leave out {name}.")
            if not isinstance(age, int | float | np.number) or not 0 <= age < np.inf:
                raise InputError(f"{name} is {age!r}. Give an age.")

    @property
    def by_hmd(self) -> bool:
        return isinstance(self.law, str) and self.law.lower() == "hmd"

    @property
    def by_growth(self) -> bool:
        return isinstance(self.law, str) and self.law.lower() == GROWTH


def closed_by_law(
    table: Closed, rates: Rates, beyond: Ages, data: Data, closing: Closing, remarks: Remarks
) -> tuple[Closed, Schedule]:
    """Also the law's own classes from the data's last on, for the curves that it closes."""
    from jaxmort.lifetable.fitted import schedule_at

    law, since, until, replace_from = closing
    last = len(rates.age) - 1
    if since is None:
        since = 0.75 * rates.age[-1] if rates.age[-1] > 150 else min(80, 0.75 * rates.age[-1])
    fits = _fit(data.take(rates.curves), law, since, np.inf if until is None else until)
    first = min(int(np.searchsorted(rates.age, since)), last)
    # By default from the first class that has no rate, or a rate of 0.
    spared = np.pad(table.q[:, first:last] == 0, ((0, 0), (0, 1)), constant_values=True)
    start = np.minimum(table.start, first + spared.argmax(axis=1))
    if replace_from is not None:
        asked = min(int(np.searchsorted(rates.age, replace_from - AGE_TOLERANCE)), last)
        first, start = min(first, asked), np.minimum(table.start, asked)
    whole = schedule_at(fits, np.append(rates.age[first:], beyond))
    found = whole.regrouped(rates.age[first:]) if len(beyond) else whole
    q, lived = (
        np.pad(part, ((0, 0), (first, 0)), constant_values=np.nan)
        for part in (found.q, found.lived)
    )
    tail = np.arange(last + 1) >= start[:, None]
    rising = found.mu[:, -1] > 1.001 * found.mu[:, 0]
    usable = fits.estimates.optimal & rising
    usable &= ~np.any(tail & np.isnan(q + lived), axis=1)
    remarks.add(_FELL_BACK, rates.curves[~usable], 0)
    name = fits.job.model.name
    span = f"from age {since:g}" + ("" if until is None else f" to {until:g}")
    text = f"From age {{age}} the rates are those of {name} fitted {span}."
    tail &= usable[:, None]
    doubt = _hazards(fits, rates.age + np.append(rates.width[:-1] / 2, _INTO_THE_LAST))[1]
    further = (part[usable, last - first :] for part in (whole.q, whole.lived, whole.mu))
    return Closed(
        np.where(tail, q, table.q),
        np.where(tail, lived, table.lived),
        np.where(usable, start, table.start),
        np.where(usable, text, table.how),
        np.where(tail, doubt, np.nan),
    ), Schedule(rates.curves[usable], whole.age[last - first :], *further)


def smoothed_as_by_hmd(data: Data, remarks: Remarks) -> Data:
    """Single years to 110+, with Kannisto's hazard at mid-age for the rate of each old age. That
    starts where either sex has at most 100 deaths, but from 80 to 95."""
    age, width, curve = data.columns["age"], data.columns["width"], data.curve_of_row
    last = data.offsets[1:] - 1
    single = np.all((width == 1) | np.isinf(width) | (age < _HMD_FROM))
    if data.traits != kinds.EXPOSURE or not single or np.any(age[last] < _HMD_FROM + 5):
        raise InputError(
            "The HMD's protocol needs deaths and exposures by single year of age, to 85 or beyond. "
            "For other data, name a law, as in --close kannisto (close='kannisto')."
        )
    # The protocol takes 110+ for one more year. An earlier open class is too wide for that.
    yearly = {**data.columns, "width": np.where(age >= _HMD_OPEN, 1.0, width)}
    fits = _fit(replace(data, columns=yearly), "kannisto", _HMD_FROM, _HMD_OPEN)
    old = np.arange(_HMD_FROM, _HMD_OPEN + 1.0)
    hazard, doubt = _hazards(fits, old + 0.5)
    usable = fits.estimates.optimal & (hazard[:, -1] >= hazard[:, 0])
    few = (age >= _HMD_FROM) & ~(data.columns["deaths"] > _HMD_FEW_DEATHS)
    start = np.minimum(age[last] + np.isfinite(width[last]), _HMD_LATEST)
    np.minimum.at(start, curve[few], age[few])
    start = _earliest_of_the_sexes(data, start, usable)
    remarks.add(_BY_HMD, np.flatnonzero(usable), start[usable])
    known = np.bincount(curve, np.isfinite(data.columns["deaths"])) > 0
    remarks.add(_FELL_BACK, np.flatnonzero(~usable & known), 0)

    kept, (owner, at) = age < start[curve], np.nonzero(old >= start[:, None])
    added = {"age": old[at], "width": np.where(old[at] < _HMD_OPEN, 1, np.inf)}
    added |= {"deaths": _AMPLE * hazard[owner, at], "exposure": np.full(len(at), _AMPLE)}
    added["doubt"], own = doubt[owner, at], {**data.columns, "doubt": np.full(len(age), np.nan)}
    order = np.argsort(owner := np.append(curve[kept], owner), kind="stable")
    columns = {name: np.append(own[name][kept], new)[order] for name, new in added.items()}
    return replace(data, offsets=offsets_from(np.bincount(owner)), columns=columns, by_cause={})


def _earliest_of_the_sexes(data: Data, start: Ages, usable: Bool[np.ndarray, " curves"]) -> Ages:
    others = {name: column for name, column in data.keys.items() if name != "sex"}
    group = keying.group_rows(others, len(data))[0]
    earliest = np.full(len(data), np.inf)
    np.minimum.at(earliest, group, start)
    return np.where(usable, earliest[group], np.inf)


def _fit(data: Data, law: object, since: float, until: float) -> "FitState":
    from jaxmort.fitting.jobs import job_for
    from jaxmort.fitting.state import FitState

    return FitState.of(job_for(data, law, ages=(since, until)))


def _hazards(fits: "FitState", ages: Ages) -> tuple[Matrix, Matrix]:
    """With the standard errors of their logs. Beyond the fitted ages the law itself is in doubt."""
    from jaxmort.analysis.uncertainty import spread_of
    from jaxmort.inference import at_ages
    from jaxmort.inference.quantities import POSITIVE

    found = fits.estimator.summarise(
        lambda curves: [(at_ages.hazard(curves, ages), POSITIVE)],
        fits.estimates,
        spread_of(fits, 0.95, "scaled"),
        0.95,
    )
    estimates = fits.estimates
    oldest = estimates.columns["age_max"]
    unseen = estimates.human & is_old(oldest) & (estimates.columns["open_class"] != 1)
    years = np.clip(ages - oldest[:, None], 0, YEARS_TILTED) * unseen[:, None]
    return found.estimate, np.hypot(ratio(found.se, found.estimate), 2 * SLOPE_IN_DOUBT * years)
