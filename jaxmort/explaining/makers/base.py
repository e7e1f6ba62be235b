"""What differences, sums and incidences ask of whatever made some curves."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmort.curves.from_rates import PerStep
from jaxmort.curves.steps import PerAge, Steps
from jaxmort.data import keys as keying
from jaxmort.explaining.hazards import Hazards
from jaxmort.surfaces.forecasts.limits import Linear

Chosen = Int[np.ndarray, " chosen"]


class Ages(NamedTuple):
    """How some curves divide age."""

    youngest: float
    last: float
    """The age at which the last row of their life tables starts."""
    edges: tuple[float, ...] = ()
    """A table's. A formula has none."""
    step_length: float | None = None
    """A formula's."""
    batch: int = 0
    """It keeps apart tables that were not made together."""


class Lot(NamedTuple):
    """The draws that are made for one value."""

    draws: int
    company: Sequence[Any]
    """What `Maker.company` gave for all the curves that enter it."""


class Maker:
    """A batch of curves. Each is the sum of its `causes`, if there are any."""

    @property
    def keys(self) -> keying.Keys:
        raise NotImplementedError

    @property
    def notes(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def notes_on_tables(self) -> tuple[str, ...]:
        """Further ones, which hold only of what uses its whole tables."""
        return ()

    @property
    def given(self) -> Mapping[str, object]:
        """The covariates for which the curves are."""
        return {}

    @property
    def causes(self) -> np.ndarray | None:
        raise NotImplementedError

    @property
    def without(self) -> tuple[str, ...]:
        """The causes that are left out."""
        raise NotImplementedError

    @property
    def sources(self) -> Int[np.ndarray, "curves causes"]:
        """Of the errors."""
        raise NotImplementedError

    @property
    def ages(self) -> Sequence[Ages]:
        """For each curve."""
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self.ages)

    def hazards(self, curves: Chosen, steps: Steps) -> Hazards:
        """Of curves that divide age alike. No step may span an edge."""
        raise NotImplementedError

    @property
    def is_exact(self) -> bool:
        """Whether the curves come with no errors, as a published table does."""
        return False

    @property
    def has_smoother(self) -> bool:
        """Whether its `Hazards` have."""
        return False

    @property
    def df(self) -> Float[np.ndarray, " curves"]:
        """The degrees of freedom of standard errors that come from residuals."""
        return np.full(len(self), np.inf)

    @property
    def draws(self) -> int | None:
        """How many it has, if its errors are not linear."""
        return None

    @property
    def adds_draws(self) -> bool:
        """Whether it makes more than those, for a limit that needs them."""
        return self.draws is None

    def company(self, curve: int) -> Sequence[Any]:
        """What other curves need to know of this one, to draw along with it."""
        return ()

    def drawn(self, curve: int, steps: Steps, lot: Lot) -> Hazards:
        """With a row for each draw."""
        return self.hazards(np.array([curve]), steps).drawn(lot.draws)

    def linear(self, curve: int, steps: Steps, lot: Lot, slopes: PerStep) -> Sequence[Linear]:
        """What those draws add to a value with these derivatives in the rates, where the exact
        distribution of that is known."""
        return ()


def common_steps(ages: Sequence[Ages], cuts: PerAge, wanted: PerAge, to_the_end: bool) -> Steps:
    """A `Stepper` for all these curves at once, which also cuts at further ages."""
    edges = np.unique([*cuts, *(edge for each in ages for edge in each.edges)])
    edges = edges[np.isfinite(edges)]
    if not (lengths := [each.step_length for each in ages if each.step_length]):
        return Steps.across(edges, wanted, to_the_end)
    inside = (edges > wanted.min()) & (to_the_end | (edges < wanted.max()))
    apart = np.abs(edges[:, None] - wanted).min(axis=1) > 1e-9
    return Steps.through(np.append(wanted, edges[inside & apart]), min(lengths), to_the_end)
