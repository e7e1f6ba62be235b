"""Whether a smooth hazard at the oldest human ages is one that a population could have."""

import numpy as np
from jaxtyping import Bool

from jaxmort.engine.estimates import Estimates
from jaxmort.models.special import is_adult_tail

ODD_OLD_AGE = (
    "At age 105 the fitted hazard is outside 0.2 to 2 a year, which no known population has. Check "
    "the oldest ages of the data, or leave them out."
)


def odd_in_old_age(estimates: Estimates) -> Bool[np.ndarray, " curves"]:
    last, hazard = estimates.columns["age_max"], estimates.columns["hazard_at_105"]
    return estimates.human & (last >= 90) & is_adult_tail(last) & ((hazard < 0.2) | (hazard > 2))
