"""What a table's counts show about each other."""

import numpy as np

from jaxmort.data.curves import Locate, refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.log import Log

Columns = dict[str, np.ndarray]
_MOST_HAZARD = 40  # over the ages of a table: one life in 1e17 would reach the last
_SAMPLE = 100_000


def _incredible(age: np.ndarray, rate: np.ndarray) -> float:
    """The median rate, if nobody could live through these ages at it; else 0. Any unit will do."""
    known = np.isfinite(rate) & (rate > 0)
    if np.count_nonzero(known) < 4 or 2 * np.count_nonzero(known) < np.count_nonzero(rate >= 0):
        return 0
    median = float(np.median(rate[known]))
    return median if median * np.ptp(age[known]) > _MOST_HAZARD else 0


def credible(columns: Columns, file: str, per: float | None, log: Log) -> Columns:
    """Refuse rates that no population has, unless their scale is given."""
    age = columns["age"][:_SAMPLE]
    if columns.keys() >= {"deaths", "exposure"}:
        with np.errstate(all="ignore"):
            rate = _incredible(age, columns["deaths"][:_SAMPLE] / columns["exposure"][:_SAMPLE])
        if per and (rate or not columns.keys() & {"mx", "qx"}):
            log.understand(file, f"Exposures are in units of {per:,.10g}")
            return columns | {"exposure": columns["exposure"] * per}
        what, cause = "deaths over exposure are", "the exposures are in thousands"
    else:
        rate = _incredible(age, columns["mx"][:_SAMPLE]) if "mx" in columns and not per else 0
        what, cause = "the rates are", "they are per 1,000"
    if rate:
        raise InputError(
            f"{file}: {what} {rate:.3g} or more at half the ages, which no population could live "
            f"through. If {cause}, give --per 1000 (per=); --per 1 takes them as they are."
        )
    return columns


def with_censored(columns: Columns, curve: np.ndarray, locate: Locate, log: Log) -> Columns:
    """The actuarial number at risk, from counts of the dead and the censored."""
    if "censored" not in columns:
        return columns
    if "deaths" not in columns or columns.keys() & {"exposure", "at_risk"}:
        raise InputError(
            f"{locate(0)}: counts of the censored go with deaths alone. Give --censored none, or "
            "switch the others off, as in --column at_risk=none (columns=)."
        )
    censored = columns["censored"]
    leaving = columns["deaths"] + censored
    refuse_rows(
        ~(censored >= 0) | np.isnan(leaving),
        locate,
        lambda _: "each row needs its counts of the dead and the censored. Write 0 for none.",
    )
    order = np.lexsort((columns["age"], curve))
    at_risk, width = np.empty(len(curve)), columns["width"].copy()
    for rows in np.split(order, np.flatnonzero(np.diff(curve[order])) + 1):
        at_risk[rows] = np.cumsum(leaving[rows][::-1])[::-1] - censored[rows] / 2
        steps = np.diff(columns["age"][rows])
        if len(steps) and steps.min() > 0:
            width[rows] = np.where(np.isnan(width[rows]), np.append(steps, steps[-1]), width[rows])
    log.note(
        "Each curve is taken as one cohort, in which every life dies or is censored. A row counts "
        "those who leave from its age to the next, and the censored are at risk for half of that."
    )
    return columns | {"at_risk": at_risk, "width": width}
