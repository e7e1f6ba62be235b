"""An annuity on two lives, each from its own curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Float

from jaxmort.curves.from_rates import PerStep
from jaxmort.curves.joint import OnTwoLives
from jaxmort.curves.measures import PresentValue
from jaxmort.curves.payments import Payments
from jaxmort.curves.steps import Steps
from jaxmort.errors import InputError
from jaxmort.explaining.hazards import Hazards, Values
from jaxmort.explaining.makers.base import Ages, common_steps
from jaxmort.explaining.summary import Found, Reading, Rows, in_logs, summarised
from jaxmort.fitting.runner import Progress


@dataclass
class _FromTwoAges(Reading):
    annuity: OnTwoLives
    ages: Float[np.ndarray, " 2"]

    def __post_init__(self) -> None:
        self.steps = self.annuity.measure.steps

    def steps_of(self, side: int) -> Steps:
        return self.steps._replace(start=self.steps.start + self.ages[side])

    def values(self, hazards: Sequence[Hazards], of_draws: bool = False) -> Values:
        return self.annuity.values(hazards[0].rates, hazards[1].rates)[:, None]

    def slopes(self, hazards: Sequence[Hazards]) -> Sequence[PerStep]:
        return self.annuity.slopes(hazards[0].rates, hazards[1].rates)


def joint_annuities(
    rows: Rows,
    ages: Float[np.ndarray, "couples 2"],
    paid: Payments,
    alone: tuple[float, float],
    level: float,
    progress: Progress | None,
) -> Found:
    """For each row and couple of ages."""
    found = np.full((len(Found._fields), rows.curves.shape[1], len(ages)), np.nan)
    for some, _ in rows.alike():
        alike = rows.take(some)
        for column, couple in enumerate(ages):
            stepper = partial(common_steps, _in_time(alike, couple), np.empty(0))
            reading = _FromTwoAges(OnTwoLives(PresentValue.of(paid, 0.0, stepper), alone), couple)
            each = summarised(reading, alike, level, in_logs, progress)
            found[:, some, column] = np.array(each)[..., 0]
    return Found(*found)


def _in_time(rows: Rows, couple: Float[np.ndarray, " 2"]) -> list[Ages]:
    """How both lives' curves divide the time since the start."""
    found = []
    for side, (name, age) in enumerate(zip(("first", "second"), couple.tolist(), strict=True)):
        for own in Rows(rows.makers[side : side + 1], rows.curves[side, None]).ages():
            if own.edges and not own.youngest - 1e-9 <= age < own.edges[-1]:
                raise InputError(
                    f"The {name} life is aged {age:g}, and its rates are for ages {own.youngest:g} "
                    f"to {own.last:g}. Give such an age."
                )
            found.append(own._replace(edges=tuple(np.round(np.subtract(own.edges, age), 10))))
    return found
