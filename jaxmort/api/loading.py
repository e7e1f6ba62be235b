"""`load`"""

from typing import Any

from jaxmort.api.experience import Experience
from jaxmort.api.fits import Fits
from jaxmort.api.forecasts import Forecast
from jaxmort.api.posterior import Posterior
from jaxmort.api.surfaces import Surfaces
from jaxmort.engine.options import Prior
from jaxmort.fitting.state import FitState
from jaxmort.lifetable.experience import Study
from jaxmort.objectives.losses import Loss
from jaxmort.sampling.state import PosteriorState
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.api import opened_result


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
        The `Fits`, `Posterior`, `Surfaces`, `Forecast` or `Experience` that was saved.

    Raises:
        InputError: if the file is damaged, comes from a newer jaxmort, or needs code of yours.
    """
    state, outlook = opened_result(path, model, method, prior)
    if isinstance(state, Study):
        return Experience(state)
    if outlook:
        return Forecast(state, outlook)
    if isinstance(state, PosteriorState):
        return Posterior(state)
    return Fits(state) if isinstance(state, FitState) else Surfaces(state)
