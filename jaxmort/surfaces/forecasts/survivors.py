"""Following lives along every sample path of a forecast, which is most of the work of a measure."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxmort.engine.kernels import Count
from jaxmort.models.base import AnyArray
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Kernel, map_rows, take_rows
from jaxmort.surfaces.forecasts.closing import LAST_AGE
from jaxmort.surfaces.forecasts.draws import Paths


class Lives(NamedTuple):
    """A life for each year in which one starts, at each age that it may reach."""

    year: Int[AnyArray, "starts ages"]
    source: Int[AnyArray, "1 ages"]
    """With `year`, where in the paths its deviation from the central one is read."""
    q: Float[AnyArray, "starts ages"]
    """On the central path."""
    follows: Float[AnyArray, "starts ages"]
    """The share of that deviation that applies."""
    worth: Float[AnyArray, "starts ages"]
    """Of surviving the age."""


def paid_to_survivors(log_rates: Paths, lives: Lives) -> Float[np.ndarray, "starts paths"]:
    if not placement().wide:
        return np.asarray(_paid(log_rates, lives))
    # Ages that are worth nothing fill the table, so that every age shares the compiled code.
    spare = LAST_AGE + 1 - lives.q.shape[1]
    filled = Lives._make(np.pad(each, ((0, 0), (0, spare))) for each in lives)
    return _paid_on_card(take_rows((log_rates, filled), None), 1)[0]


def _paid(log_rates: Float[AnyArray, "years classes paths"], lives: Lives) -> AnyArray:
    xp = log_rates.__array_namespace__()
    moved = log_rates[lives.year, lives.source]
    factor = xp.exp((moved - moved[..., :1]) * lives.follows[..., None])
    spared = xp.exp(xp.log1p(-xp.minimum(lives.q, 1 - 1e-12))[..., None] * factor)
    return xp.einsum("ya,yap->yp", lives.worth, xp.cumprod(spared, axis=1))


@Kernel
def _paid_on_card(rows: tuple[Array, Lives], count: Count) -> Array:
    return map_rows(_paid, rows, count, None)
