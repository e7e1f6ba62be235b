"""Any result, to a file and back."""

from dataclasses import replace

import numpy as np

from jaxmort.analysis.effects import given_like
from jaxmort.engine.options import Prior
from jaxmort.errors import InputError
from jaxmort.estimators.registry import estimator_of
from jaxmort.families.registry import family_of
from jaxmort.fitting.state import FitState
from jaxmort.lifetable.experience import Study
from jaxmort.objectives.losses import Loss
from jaxmort.sampling.state import Draws, PosteriorState
from jaxmort.storage.files import SAVED, FileName, checked_output
from jaxmort.storage.saved.archive import Archive, Arrays, Manifest, opened, write_archive
from jaxmort.storage.saved.curves import decode_curves, encode_curves
from jaxmort.storage.saved.data import decode_data, encode_data
from jaxmort.storage.saved.design import decode_design, encode_design
from jaxmort.storage.saved.experience import decode_study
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


def save(fits: FitState, path: FileName) -> None:
    write_archive(checked_output(path, [SAVED]), *_encode_fits(fits))


def save_posterior(state: PosteriorState, path: FileName) -> None:
    out, fit, draws = checked_output(path, [SAVED]), state.fit, state.draws._asdict()
    # The draws belong to the fit, but the covariates that are shown may have been given since.
    manifest, arrays = _encode_fits(given_like(fit, state))
    manifest["posterior"] = {"priors": draws.pop("priors").tolist(), "notes": list(state.notes)}
    write_archive(out, manifest, arrays | {f"posterior/{n}": each for n, each in draws.items()})


def save_forecast(source: SurfaceState | FitState, outlook: Outlook, path: FileName) -> None:
    out, (own, numbers) = checked_output(path, [SAVED]), encode_outlook(outlook)
    fitted = _encode_fits(source) if isinstance(source, FitState) else encode_surfaces(source)
    write_archive(out, fitted[0] | own, fitted[1] | numbers)


def opened_result(
    path: FileName, model: object, method: Loss | None, prior: Prior | None
) -> tuple[FitState | SurfaceState | Study, Outlook | None]:
    """Also the forecast, if the file holds one."""
    with opened(path) as archive:
        if "experience" in archive.manifest:
            return decode_study(archive), None
        state: FitState | SurfaceState
        if "surfaces" in archive.manifest:
            state = decode_surfaces(archive)
        else:
            state = _decode_fits(archive, model, method, prior)
        if not archive.manifest.get("forecast"):
            return state, None
        basis = basis_of(state, old_age_of(archive.manifest["forecast"]))
        return state, decode_outlook(archive, basis)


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
