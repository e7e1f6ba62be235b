"""A law's parameters under the user's `fix`, `bounds` and `start`."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import ArrayLike

from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import PerParameter
from jaxmort.engine.job import Job
from jaxmort.models.declaration import Law, Parameter
from jaxmort.models.settings import constrained


class Constraints(NamedTuple):
    law: Law
    parameters: tuple[Parameter, ...]
    starts: dict[str, float]
    held: frozenset[str]
    """The parameters that must keep their meaning, so that the law is not centred in them."""

    @classmethod
    def of(cls, job: Job) -> "Constraints":
        law = cast(Law, job.model)
        parameters, starts = constrained(law.label, law.parameters, job.fix, job.bounds, job.start)
        held = frozenset({*job.fix, *job.bounds, *job.start, *job.formulas} & {*law.names})
        return cls(law, parameters, starts, held)

    @property
    def may_be_negative(self) -> bool:
        """Whether the hazard can be, within the bounds."""
        pairs = zip(self.law.parameters, self.parameters, strict=True)
        freed = any(usual.lower == 0 > given.lower and not usual.log for usual, given in pairs)
        return self.law.signed or freed

    def box(self, block: Block) -> tuple[PerParameter, PerParameter]:
        """Each curve's bounds on `theta`."""
        lower, upper = np.empty((2, len(block.last), len(self.parameters)))
        for i, each in enumerate(self.parameters):
            lower[:, i], upper[:, i] = each.internal(each.lower), each.internal(each.upper)
            if each.name in self.law.limiting_ages:
                beyond = each.internal(block.last * (1 + 1e-9))
                lower[:, i] = np.clip(beyond, lower[:, i], upper[:, i])
        return lower, upper

    def with_values(self, theta: PerParameter, values: Mapping[str, ArrayLike]) -> PerParameter:
        changed = theta.copy()
        for i, each in enumerate(self.parameters):
            if each.name in values:
                changed[:, i] = each.internal(values[each.name])
        return changed
