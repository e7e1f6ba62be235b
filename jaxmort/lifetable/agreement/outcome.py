"""One curve's statistics with their p-values."""

from typing import NamedTuple

from jaxmort.inference.graduation import Statistics, simulated_p

LEAST_SHARE_REFITTED = 0.9
NO_SAMPLE = (
    "Rates have no sample size, so there are no p-values. qdev and the two ratios weight the "
    "classes by the table's survivors, and are only distances."
)
NOT_REFITTED = "Too many bootstrap samples could not be refitted, so there are no p-values."


class Outcome(NamedTuple):
    n_classes: int
    statistics: dict[str, float]
    p: dict[str, tuple[float, str]]
    """Each p-value, and where it comes from."""
    note: str = ""


def judged(
    n_classes: int, found: Statistics, simulated: Statistics | None, how: str = "", note: str = ""
) -> Outcome:
    """`found` holds the one sample that was observed."""
    values = {name: float(column[0]) for name, column in found.items()}
    p = {
        name: (simulated_p(name, values[name], drawn), how)
        for name, drawn in (simulated or {}).items()
    }
    return Outcome(n_classes, values, p, note)
