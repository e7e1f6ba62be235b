"""Any result, to a file and back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.analysis.given import given_like
from jaxmort.engine.options import Prior
from jaxmort.errors import InputError
from jaxmort.estimators.registry import estimator_of
from jaxmort.explaining.findings import Findings
from jaxmort.families.registry import family_of
from jaxmort.fitting.state import FitState
from jaxmort.lifetable.experience import Study
from jaxmort.objectives.losses import Loss
from jaxmort.sampling.state import Draws, PosteriorState
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.archive import Archive, Arrays, Encoded, Manifest, opened
from jaxmort.storage.saved.curves import decode_curves, encode_curves
from jaxmort.storage.saved.data import decode_data, encode_data
from jaxmort.storage.saved.design import decode_design, encode_design
from jaxmort.storage.saved.experience import decode_study
from jaxmort.storage.saved.findings import decode_findings
from jaxmort.storage.saved.forecasts import decode_outlook, encode_outlook
from jaxmort.storage.saved.results import decode_results, encode_results
from jaxmort.storage.saved.settings import decode_job, encode_job
from jaxmort.storage.saved.surfaces import decode_surfaces, encode_surfaces, old_age_of
from jaxmort.surfaces.forecasts.laws import basis_of
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.state import SurfaceState

_OLD_BANDS = (
    "These fits were saved with bands that take the knots as given ('scaled'), which stay their "
    "default. --uncertainty selection (uncertainty=) gives bands that allow for their choice."
)


class Opened(NamedTuple):
    state: FitState | SurfaceState | Study | Findings
    outlook: Outlook | None = None
    """The forecast, if the file holds one."""
    combined: Manifest | None = None
    """How its causes are added up, if they are."""


def encode_curves_of(state: FitState) -> Encoded:
    """A fit, or a posterior."""
    if not isinstance(state, PosteriorState):
        return _encode_fits(state)
    # The draws belong to the fit, but the covariates that are shown may have been given since.
    (manifest, arrays), draws = _encode_fits(given_like(state.fit, state)), state.draws._asdict()
    manifest["posterior"] = {"priors": draws.pop("priors").tolist(), "notes": list(state.notes)}
    return manifest, arrays | {f"posterior/{name}": each for name, each in draws.items()}


def encode_forecast(source: SurfaceState | FitState, outlook: Outlook) -> Encoded:
    own, numbers = encode_outlook(outlook)
    fitted = _encode_fits(source) if isinstance(source, FitState) else encode_surfaces(source)
    return fitted[0] | own, fitted[1] | numbers


def opened_result(
    path: FileName, model: object, method: Loss | None, prior: Prior | None
) -> Opened:
    with opened(path) as archive:
        manifest = archive.manifest
        if "experience" in manifest:
            return Opened(decode_study(archive))
        if "findings" in manifest:
            return Opened(decode_findings(archive))
        state: FitState | SurfaceState
        if "surfaces" in manifest:
            state = decode_surfaces(archive)
        else:
            state = _decode_fits(archive, model, method, prior)
        outlook = None
        if manifest.get("forecast"):
            outlook = decode_outlook(archive, basis_of(state, old_age_of(manifest["forecast"])))
        return Opened(state, outlook, manifest.get("combined"))


def _encode_fits(fits: FitState) -> tuple[Manifest, Arrays]:
    data, data_arrays = encode_data(fits.data)
    names, results = encode_results(fits)
    design, design_arrays = encode_design(fits.job.design)
    manifest = {"curves": len(fits), **encode_job(fits.job), **names, "notes": list(fits.notes)}
    arrays = {**results, **encode_curves(fits), **data_arrays, **design_arrays}
    return manifest | design | {"data": data}, arrays


def _decode_fits(
    archive: Archive, model: object, method: Loss | None, prior: Prior | None
) -> FitState:
    job = decode_job(archive, decode_data(archive), model, method, prior)
    job = replace(job, design=decode_design(archive))
    estimates, notes = decode_curves(archive, job, decode_results(archive, job))
    if archive.manifest["format"] == 1 and family_of(job).companion:
        notes += (_OLD_BANDS,)
    if prior is not None and not estimator_of(job).confirms(estimates):
        raise InputError(
            f"This prior does not give the posterior means saved in {archive.path}. Give the very "
            "prior that was used, or fit again."
        )
    fits = FitState(job, estimates, (*archive.manifest["notes"], *notes))
    if not (posterior := archive.manifest.get("posterior")):
        return fits
    draws = Draws(**archive.under("posterior"), priors=np.array(posterior["priors"], object))
    return PosteriorState.around(fits, draws, tuple(posterior["notes"]))
