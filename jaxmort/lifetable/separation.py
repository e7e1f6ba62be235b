"""ax, the mean time lived in a class by those who die in it, and with it q from m."""

import numpy as np
from jaxtyping import Float
from scipy.special import exprel

from jaxmort.choices import A0_RULES, check_choice
from jaxmort.gauss import unit_rule
from jaxmort.lifetable.rates import Rates, ratio
from jaxmort.lifetable.schedule import Ages, Matrix

PerCurve = Float[np.ndarray, " curves"]

# Broken lines in m0, for males and then females: the breaks, and each piece's intercept and slope.
_A0_LINES = {
    "andreev-kingkade": (
        ((0.02300, 0.08307), (0.14929, 0.02832, 0.29915), (-1.99545, 3.26021, 0.0)),
        ((0.01724, 0.06891), (0.14903, 0.04667, 0.31411), (-2.05527, 3.88089, 0.0)),
    ),
    "coale-demeny": (
        ((0.107,), (0.045, 0.330), (2.684, 0.0)),
        ((0.107,), (0.053, 0.350), (2.800, 0.0)),
    ),
}
_AGES_1_TO_4 = (
    ((0.107,), (1.651, 1.352), (-2.816, 0.0)),
    ((0.107,), (1.522, 1.361), (-1.518, 0.0)),
)
_ROUNDS = 12
_SIDES = ((1, 0), (0, 1))


def separated(rates: Rates, a0: str | None, male: PerCurve) -> tuple[Matrix, Matrix]:
    """q, and the time lived per life that enters, for the classes of finite width."""
    check_choice("a0 rule", a0 or "andreev-kingkade", A0_RULES)
    width = np.where(np.isinf(rates.width), np.nan, rates.width)
    m, q = rates.m, rates.q
    ax = np.tile(width / 2, (len(m), 1))
    wide = width > 1
    if wide.any():
        ax = np.where(wide & (q != 1), _under_gompertz(rates, width), ax)
    given = rates.ax.copy()
    given[given > width] = np.nan
    if rates.age[0] == 0 and width[0] == 1:
        infants = m[:, 0]
        for _ in range(_ROUNDS):
            infants = np.where(np.isnan(m[:, 0]), q[:, 0] / (1 - (1 - ax[:, 0]) * q[:, 0]), infants)
            ax[:, 0] = _broken_line(_A0_LINES[a0 or "andreev-kingkade"], infants, male)
        if a0:
            given[:, 0] = np.nan
        if len(width) > 1 and width[1] == 4:
            ax[:, 1] = _broken_line(_AGES_1_TO_4, infants, male)
    # Half the class would put q near or above 1 at such a rate.
    steep = np.isnan(q) & (m * width > 1) & (~wide | (m * ax >= 1))
    ax = np.where(steep, ratio(1 - 1 / exprel(m * width), m), ax)
    ax = np.where(np.isnan(given) | (np.isnan(q) & (m * given >= 1)), ax, given)
    ax = np.where(np.isnan(ax), width / 2, ax)
    q = np.where(np.isnan(q), np.minimum(width * m / (1 + (width - ax) * m), 1), q)
    return q, width - (width - ax) * q


def _broken_line(rule: tuple, infants: PerCurve, male: PerCurve) -> PerCurve:
    values = []
    for breaks, intercepts, slopes in rule:
        piece = np.searchsorted(breaks, infants, side="right")
        values.append(np.take(intercepts, piece) + np.take(slopes, piece) * infants)
    return male * values[0] + (1 - male) * values[1]


def _under_gompertz(rates: Rates, width: Ages) -> Matrix:
    """ax if the hazard is exponential within each class, at the slope that its neighbours show."""
    integral = -np.log1p(-np.where(rates.q < 1, rates.q, np.nan))
    from_m = np.isnan(integral)
    integral = np.where(from_m, rates.m * width, integral)
    log_rate = np.log(ratio(np.where(integral > 0, integral, np.nan), width))
    log_rate[:, rates.age == 0] = np.nan  # infancy says nothing of the slope beyond it
    steps = np.diff(log_rate, axis=1) / np.diff(rates.age + width / 2)
    sides = np.stack([np.pad(steps, ((0, 0), pad), constant_values=np.nan) for pad in _SIDES])
    slope = np.nansum(sides, axis=0) / np.maximum(np.isfinite(sides).sum(axis=0), 1)
    growth = np.clip(slope * width, -2, 2)

    nodes, weights = unit_rule(8)
    share = nodes[:, None, None]
    reached = share * exprel(growth * share) / exprel(growth)
    for _ in range(_ROUNDS if from_m.any() else 1):
        q = -np.expm1(-integral)
        dead = np.tensordot(weights, -np.expm1(-integral * reached), 1)
        ax = width * (1 - ratio(dead, q))
        closer = integral * ratio(rates.m * width * (1 - dead), q)
        integral = np.where(from_m, np.minimum(closer, 20), integral)
    return ax
