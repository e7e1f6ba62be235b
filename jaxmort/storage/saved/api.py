"""The state of a fit, to a file and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.analysis.effects import given
from jaxmort.engine.options import Prior
from jaxmort.errors import InputError
from jaxmort.estimators.registry import estimator_of
from jaxmort.families.registry import family_of
from jaxmort.fitting.state import FitState
from jaxmort.objectives.losses import Loss
from jaxmort.sampling.state import Draws, Sampled
from jaxmort.storage.files import SAVED, FileName, checked_output
from jaxmort.storage.saved.archive import Arrays, opened, write_archive
from jaxmort.storage.saved.curves import decode_curves, encode_curves
from jaxmort.storage.saved.data import decode_data, encode_data
from jaxmort.storage.saved.design import decode_design, encode_design
from jaxmort.storage.saved.results import decode_results, encode_results
from jaxmort.storage.saved.settings import decode_job, encode_job
from jaxmort.storage.saved.surfaces import decode_surfaces
from jaxmort.surfaces.state import SurfaceState

FORECAST = ("horizon", "jump_off", "paths", "seed")
_OLD_BANDS = (
    "These fits were saved with bands that take the knots as given ('scaled'), which stay their "
    "default. --uncertainty selection (uncertainty=) gives bands that allow for their choice."
)


def save(
    fits: FitState,
    path: FileName,
    more: Mapping[str, Any] | None = None,
    beside: Arrays | None = None,
) -> None:
    out = checked_output(path, [SAVED])
    data, data_arrays = encode_data(fits.data)
    names, results = encode_results(fits)
    manifest = {"curves": len(fits), **encode_job(fits.job), **names, "notes": list(fits.notes)}
    arrays = {**results, **encode_curves(fits), **data_arrays, **(beside or {})}
    if fits.job.design:
        manifest["design"], own = encode_design(fits.job.design)
        arrays |= own
    write_archive(out, manifest | {"data": data, **(more or {})}, arrays)


def save_sampled(state: Sampled, path: FileName) -> None:
    *numbers, priors = state.draws
    arrays = {f"posterior/{name}": each for name, each in zip(Draws._fields, numbers, strict=False)}
    fit = state.fit
    if (design := state.job.design) and design.given:
        fit = given(fit, design.given)
    save(fit, path, {"posterior": {"priors": priors.tolist(), "notes": list(state.notes)}}, arrays)


def restored(
    path: FileName, model: object, method: Loss | None, prior: Prior | None
) -> tuple[FitState | SurfaceState, dict[str, Any] | None]:
    """Also the settings of the forecast, if the file holds one."""
    with opened(path) as archive:
        forecast = archive.manifest.get("forecast")
        forecast = forecast and {name: forecast[name] for name in FORECAST}
        if "surfaces" in archive.manifest:
            return decode_surfaces(archive), forecast
        job = decode_job(archive, decode_data(archive), model, method, prior)
        job = replace(job, design=decode_design(archive))
        estimates, notes = decode_curves(archive, job, decode_results(archive, job))
        if archive.manifest["format"] == 1 and family_of(job).companion:
            notes += (_OLD_BANDS,)
        fits = FitState(job, estimates, (*archive.manifest["notes"], *notes))
        if posterior := archive.manifest.get("posterior"):
            draws = Draws(
                **archive.under("posterior"), priors=np.array(posterior["priors"], object)
            )
            fits = Sampled.around(fits, draws, tuple(posterior["notes"]))
    if prior is not None and not estimator_of(job).confirms(estimates):
        raise InputError(
            f"This prior does not give the posterior means saved in {path}. Give the very prior "
            "that was used, or fit again."
        )
    return fits, forecast
