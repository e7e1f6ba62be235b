"""A fit's results by their documented names: statuses, estimates, statistics and the trace."""

from typing import Any

import numpy as np

from jaxmort.analysis.frames import status_names
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.families.registry import family_of
from jaxmort.fitting.state import FitState
from jaxmort.storage.saved.archive import Archive, Arrays
from jaxmort.storage.saved.settings import unknown


def _by_parameter(estimates: Estimates) -> Arrays:
    return {
        "estimates": estimates.values,
        "standard_errors": estimates.errors,
        "at_bound": estimates.at_bound,
        "unidentified": estimates.unidentified,
    }


def encode_results(fits: FitState) -> tuple[dict[str, Any], Arrays]:
    estimates, present = fits.estimates, fits.parameters
    statuses, codes = np.unique(status_names(estimates), return_inverse=True)
    arrays: Arrays = {"status": codes.astype(np.int64)}
    arrays |= {n: a[:, [*present.values()]] for n, a in _by_parameter(estimates).items()}
    arrays |= {f"statistics/{name}": column for name, column in estimates.columns.items()}
    for name, traced in estimates.trace.items():
        arrays[f"trace/{name}"] = traced[..., : traced.shape[1] - 1] if name == "knots" else traced
    return {"parameters": list(present), "statuses": statuses.tolist()}, arrays


def decode_results(archive: Archive, job: Job) -> Estimates:
    """The estimates, but for the curves themselves and their covariance."""
    count = len(job.data)
    estimates = family_of(job).blank(count)
    for name in set(archive.manifest["statuses"]) - Status.__members__.keys():
        raise unknown(archive.path, "status", name)
    known = np.array([Status[name] for name in archive.manifest["statuses"]])
    estimates.status[:] = known[archive.array("status", count)]
    chosen = positions(archive, job, estimates)
    for name, array in _by_parameter(estimates).items():
        array[:, chosen] = archive.array(name, count, len(chosen))
    for name in archive.under("statistics"):
        estimates.columns[name] = archive.array(f"statistics/{name}", count)
    for name in archive.under("trace").keys() & estimates.trace.keys():
        traced = estimates.trace[name]
        traced = traced[..., : traced.shape[1] - 1] if name == "knots" else traced
        traced[:] = archive.array(f"trace/{name}", *traced.shape)
    return estimates


def positions(archive: Archive, job: Job, estimates: Estimates) -> list[int]:
    """Where each saved parameter lies among the model's."""
    saved, names = archive.manifest["parameters"], estimates.model.names
    if not set(family_of(job).display.parameters(estimates)) <= set(saved) <= set(names):
        raise InputError(
            f"{archive.path} has the parameters {', '.join(saved)}, but the model has "
            f"{', '.join(names)}. Give the model that was fitted."
        )
    return [names.index(name) for name in saved]
