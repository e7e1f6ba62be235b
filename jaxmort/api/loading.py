"""`load`"""

from typing import Any

from jaxmort.api.combined import combined_result
from jaxmort.api.curves import FittedCurves
from jaxmort.api.experience import Experience
from jaxmort.api.findings import Explained
from jaxmort.api.fits import Fits
from jaxmort.api.forecasts import Forecast, OverYears
from jaxmort.api.posterior import Posterior
from jaxmort.api.surfaces import Surfaces
from jaxmort.engine.options import Prior
from jaxmort.explaining.findings import Findings
from jaxmort.fitting.state import FitState
from jaxmort.lifetable.experience import Study
from jaxmort.objectives.losses import Loss
from jaxmort.sampling.state import PosteriorState
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.api import opened_result
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.state import SurfaceState


def load(
    path: FileName,
    *,
    model: object = None,
    method: Loss | None = None,
    prior: Prior | None = None,
) -> Any:
    """Read back what a `save` method or `--save` wrote.

    A saved file holds no code, and loading it runs none. So code of your own is given again, as
    it was to `fit`. A surface needs none.

    Args:
        model: your own law, or the sum that holds it. It must give the hazards that were saved.
        method: your own loss. Only bootstrap and sandwich intervals need it.
        prior: a prior whose shape is your own function. It must give the saved posterior means.

    Returns:
        The result that was saved.

    Raises:
        InputError: if the file is damaged, comes from a newer jaxmort, or needs code of yours.
    """
    state, outlook, summed = opened_result(path, model, method, prior)
    if isinstance(state, Study):
        return Experience(state)
    if isinstance(state, Findings):
        return Explained._of(state)
    found = _with_curves(state, outlook)
    return combined_result(found, summed["over"], summed["without"]) if summed else found


def _with_curves(
    state: FitState | SurfaceState, outlook: Outlook | None
) -> FittedCurves | OverYears:
    if outlook:
        return Forecast(state, outlook)
    if isinstance(state, PosteriorState):
        return Posterior(state)
    return Fits(state) if isinstance(state, FitState) else Surfaces(state)
