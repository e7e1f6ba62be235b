"""`save` and `load`."""

from collections.abc import Callable
from typing import Any

from jaxmort.api.results import Fits
from jaxmort.engine.options import Prior
from jaxmort.errors import InputError
from jaxmort.estimators.registry import estimator_of
from jaxmort.storage.files import SAVED, FileName, checked_output
from jaxmort.storage.saved.archive import opened, write_archive
from jaxmort.storage.saved.curves import decode_curves, encode_curves
from jaxmort.storage.saved.data import decode_data, encode_data
from jaxmort.storage.saved.results import decode_results, encode_results
from jaxmort.storage.saved.settings import decode_job, encode_job


def save(fits: Fits, path: FileName) -> None:
    out = checked_output(path, [SAVED])
    data, data_arrays = encode_data(fits.data)
    names, results = encode_results(fits._job, fits._estimates)
    manifest = {"curves": len(fits), **encode_job(fits._job), **names, "notes": list(fits.notes)}
    arrays = {**results, **encode_curves(fits._job, fits._estimates), **data_arrays}
    write_archive(out, manifest | {"data": data}, arrays)


def load(
    path: FileName,
    *,
    model: Any = None,
    method: Callable[..., Any] | None = None,
    prior: Prior | None = None,
) -> Fits:
    """Read back the fits that `Fits.save` or `jaxmort fit --save` wrote.

    A saved file holds no code, and loading it runs none. So code of your own is given again, as
    it was to `fit`.

    Args:
        model: your own law, or the sum that holds it. It must give the hazards that were saved.
        method: your own loss. Only bootstrap and sandwich intervals need it.
        prior: a prior whose shape is your own function. It must give the saved posterior means.

    Raises:
        InputError: if the file is damaged, comes from a newer jaxmort, or needs code of yours.
    """
    with opened(path) as archive:
        job = decode_job(archive, decode_data(archive), model, method, prior)
        estimates, notes = decode_curves(archive, job, decode_results(archive, job))
        fits = Fits(job, estimates, (*archive.manifest["notes"], *notes))
    if prior is not None and not estimator_of(job).confirms(estimates):
        raise InputError(
            f"This prior does not give the posterior means saved in {path}. Give the very prior "
            "that was used, or fit again."
        )
    return fits
