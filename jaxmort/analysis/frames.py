"""Estimates as data frames."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.engine import status as statuses
from jaxmort.engine.estimates import (
    COLUMNS,
    DATA_COLUMNS,
    FIT_COLUMNS,
    OTHER_TEST_COLUMNS,
    TEST_COLUMNS,
    Estimates,
)
from jaxmort.engine.frames import keyed_frame
from jaxmort.engine.layouts.classes import quasi_curves
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.families.spline.selection import trace_table
from jaxmort.fitting.state import FitState


def by_curve(
    fits: FitState, columns: Mapping[str, ArrayLike], notes: Iterable[str]
) -> pd.DataFrame:
    """From columns that broadcast to (curves, rows). The notes go into `attrs["notes"]`."""
    shape = np.broadcast_shapes((len(fits), 1), *map(np.shape, columns.values()))
    flat = {
        name: each if isinstance(each, str) else np.broadcast_to(each, shape).flatten()
        for name, each in columns.items()
    }
    frame = keyed_frame(fits.data.keys, np.arange(len(fits)).repeat(shape[1]), flat, copy=False)
    frame.attrs["notes"] = list(notes)
    return frame


def fit_frame(fits: FitState) -> pd.DataFrame:
    job, estimates = fits.job, fits.estimates
    columns: dict[str, object] = {
        "model": estimates.model.label,
        "method": np.where(quasi_curves(job), "quasi-poisson", job.method_name),
        "status": status_names(estimates),
    }
    columns |= {name: estimates.columns[name] for name in FIT_COLUMNS + TEST_COLUMNS}
    for name, index in fits.parameters.items():
        columns |= {name: estimates.values[:, index], f"{name}_se": estimates.errors[:, index]}
    columns |= fits.family.display.columns(estimates)
    own = [name for name in estimates.columns if name not in COLUMNS]
    columns |= {
        name: estimates.columns[name] for name in (*own, *OTHER_TEST_COLUMNS, *DATA_COLUMNS)
    }
    columns |= {"se_from": fits.estimator.errors_from, "message": messages(fits)}
    columns["usable"] = fits.usable
    statistic = "pearson" if job.objective.efficient else "dn"
    columns["dispersion_from"] = np.where(np.isnan(estimates.columns["dispersion"]), "", statistic)
    return keyed_frame(job.data.keys, np.arange(len(job.data)), columns)


def trace_frame(fits: FitState) -> pd.DataFrame:
    estimates = fits.estimates
    if not estimates.trace:
        raise InputError("Only a spline with free knots has a trace. Fit one with knots='auto'.")
    return trace_table(fits.data.keys, estimates.trace, np.isfinite(estimates.knots).sum(axis=1))


def status_names(estimates: Estimates) -> np.ndarray:
    return np.array([status.name for status in Status])[estimates.status]


def messages(fits: FitState) -> list[str]:
    """For each curve, what the user should know; empty where all is well."""
    estimates = fits.estimates
    names, remarks = np.array(estimates.model.names), fits.family.display.remarks(estimates)

    def message(row: int) -> str:
        facts = {name: estimates.columns[name][row] for name in DATA_COLUMNS}
        parts = [statuses.MESSAGES.get(Status(estimates.status[row]), "").format(**facts)]
        for flags, text in (
            (estimates.at_bound[row], statuses.AT_BOUND),
            (estimates.unidentified[row], statuses.UNIDENTIFIED),
        ):
            parts.append(text.format(", ".join(names[flags])) if flags.any() else "")
        parts += [text for text, applies in remarks.items() if applies[row]]
        return " ".join(filter(None, parts))

    # A large batch has few distinct messages, so each is put together once.
    flags = np.column_stack([estimates.at_bound, estimates.unidentified, *remarks.values()])
    facts = [estimates.columns[name] for name in DATA_COLUMNS]
    causes = np.column_stack([estimates.status, *facts, np.packbits(flags, axis=1)])
    texts, known = [""] * len(causes), dict[bytes, str]()
    told = np.any([estimates.status != Status.converged, *remarks.values()], axis=0)
    for row in np.flatnonzero(told).tolist():
        if (cause := causes[row].tobytes()) not in known:
            known[cause] = message(row)
        texts[row] = known[cause]
    return texts
