"""The kinds of data, by what the rest of the package needs to know of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    name: str
    wording: str
    central: bool = False
    """Whether an observed rate is a central one, and not a probability."""
    counted: bool = True
    """Whether there is a sample size, and so a likelihood."""
    individual: bool = False
    """Whether rows are lives, and not age classes."""
    fixed_total: bool = False
    """Whether all the lives start together, so that deaths and survivors add up to their number."""
    placed: bool = True
    """Whether each death is known to lie in one test cell."""
    quasi: bool = False
    """Whether rates are weighted as the counts that they may have come from."""


EXPOSURE = Kind("exposure", "deaths with central exposure", central=True)
AT_RISK = Kind("at_risk", "deaths with the number at risk")
COHORT = Kind("cohort", "deaths by class of a cohort", fixed_total=True)
MX = Kind("mx", "rates only", central=True, counted=False)
QX = Kind("qx", "rates only", counted=False)
LIFETIMES = Kind("lifetimes", "individual lifetimes", individual=True)
COMPLETE = Kind("complete", "individual lifetimes", individual=True, fixed_total=True)
BRACKETED = Kind(
    "bracketed", "deaths known only to lie in intervals", individual=True, placed=False
)

POOLED_LIVES = Kind("pooled_lives", "lifetimes with covariates", individual=True, placed=False)
POOLED_COUNTS = Kind("pooled_counts", "deaths with covariates", placed=False)
FRAIL_LIVES = Kind("frail_lives", "lifetimes with a shared frailty", individual=True, placed=False)
"""These three are kinds of cells alone."""

OF_TABLES = {"exposure": EXPOSURE, "at_risk": AT_RISK, "cohort": COHORT, "rates": QX}
"""By the name that a table has for it in `kind`, and in saved fits."""
