"""Estimates as data frames."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxmort.data import keys as keying
from jaxmort.engine import status as statuses
from jaxmort.engine.estimates import (
    DATA_COLUMNS,
    FIT_COLUMNS,
    OTHER_TEST_COLUMNS,
    TEST_COLUMNS,
    Estimates,
    standard_error_form,
)
from jaxmort.engine.job import Job
from jaxmort.engine.status import FIRST_WITH_ESTIMATES, Status
from jaxmort.errors import InputError
from jaxmort.families.spline.selection import how_chosen
from jaxmort.models.bspline import BSpline
from jaxmort.models.spline import Spline

_WHOLE = ("n_params", "n_knots", "n_cells", "chi2_cells", "chi2_df", "pearson_df", "dn_df")


def keyed_frame(
    keys: keying.Keys, curves: np.ndarray, columns: Mapping[str, object]
) -> pd.DataFrame:
    """The keys of these curves, then the columns."""
    for name in keys.keys() & columns.keys():
        raise InputError(f"The key column '{name}' has the name of a result column. Rename it.")
    frame = pd.DataFrame({**keying.take(keys, curves), **columns}, index=range(len(curves)))
    # A P-spline's effective number of parameters is not whole.
    whole = [name for name in _WHOLE if name in columns and not np.any(frame[name] % 1 > 0)]
    return frame.astype(dict.fromkeys(whole, "Int64"))


def fit_frame(job: Job, estimates: Estimates) -> pd.DataFrame:
    columns: dict[str, object] = {
        "model": estimates.model.label,
        "method": job.method_name,
        "status": status_names(estimates),
    }
    columns |= {name: estimates.columns[name] for name in FIT_COLUMNS + TEST_COLUMNS}
    for name, index in present_parameters(estimates).items():
        columns |= {name: estimates.values[:, index], f"{name}_se": estimates.errors[:, index]}
    if isinstance(estimates.model, BSpline):
        fitted, knots = estimates.status >= FIRST_WITH_ESTIMATES, knots_of(estimates)
        columns["n_knots"] = np.where(fitted, np.isfinite(knots).sum(axis=1), np.nan)
        columns |= {"knots": _spaced(knots), "order": estimates.model.order}
        columns["selection"] = selections(job, estimates)
    standard = FIT_COLUMNS + TEST_COLUMNS + OTHER_TEST_COLUMNS + DATA_COLUMNS
    own = [name for name in estimates.columns if name not in standard]
    columns |= {
        name: estimates.columns[name] for name in (*own, *OTHER_TEST_COLUMNS, *DATA_COLUMNS)
    }
    columns |= {"se_from": standard_error_form(job), "message": messages(job, estimates)}
    return keyed_frame(job.data.keys, np.arange(len(job.data)), columns)


def trace_frame(job: Job, estimates: Estimates) -> pd.DataFrame:
    if not estimates.trace:
        raise InputError("Only a spline with free knots has a trace. Fit one with knots='auto'.")
    curves, counts = np.nonzero(np.isfinite(estimates.trace["objective"]))
    columns = {name: array[curves, counts] for name, array in estimates.trace.items()}
    chosen = counts == np.isfinite(knots_of(estimates)).sum(axis=1)[curves]
    leading = {"n_knots": counts, "knots": _spaced(columns.pop("knots"))}
    return keyed_frame(job.data.keys, curves, {**leading, **columns, "chosen": chosen})


def present_parameters(estimates: Estimates) -> dict[str, int]:
    """Each parameter's position, leaving out a spline's that no curve has."""
    spare = np.isnan(estimates.values).all(axis=0) & isinstance(estimates.model, BSpline)
    return {name: index for index, name in enumerate(estimates.model.names) if not spare[index]}


def knots_of(estimates: Estimates) -> np.ndarray:
    """Each curve's knots, padded with NaN."""
    if not isinstance(estimates.model, BSpline):
        raise AttributeError(f"Only a spline has knots, and this model is {estimates.model.label}.")
    return estimates.values[:, estimates.model.n_coefficients :]


def status_names(estimates: Estimates) -> np.ndarray:
    return np.array([status.name for status in Status])[estimates.status]


def selections(job: Job, estimates: Estimates) -> np.ndarray:
    if not isinstance(job.model, Spline):
        return np.full(len(estimates.status), "")
    has_test = job.data.traits.counted and job.kind.placed
    how = how_chosen(job.model, estimates.columns["chi2_p"], has_test)
    return np.where(estimates.status >= FIRST_WITH_ESTIMATES, how, "")


def messages(job: Job, estimates: Estimates) -> list[str]:
    """For each curve, what the user should know; empty where all is well."""
    names, rejected = np.array(estimates.model.names), selections(job, estimates) == "none_accepted"
    texts = [""] * len(rejected)
    for row in np.flatnonzero((estimates.status != Status.converged) | rejected):
        facts = {name: estimates.columns[name][row] for name in DATA_COLUMNS}
        parts = [statuses.MESSAGES.get(Status(estimates.status[row]), "").format(**facts)]
        for flags, text in (
            (estimates.at_bound[row], statuses.AT_BOUND),
            (estimates.unidentified[row], statuses.UNIDENTIFIED),
        ):
            parts.append(text.format(", ".join(names[flags])) if flags.any() else "")
        parts.append(statuses.NONE_ACCEPTED if rejected[row] else "")
        texts[row] = " ".join(filter(None, parts))
    return texts


def _spaced(knots: np.ndarray) -> list[str]:
    return [" ".join(repr(knot) for knot in row if knot == knot) for row in knots.tolist()]
