"""ax, the mean time lived in a class by those who die in it, and with it q from m."""

from numbers import Real

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import exprel

from jaxmort.choices import A0_RULES, check_choice
from jaxmort.errors import InputError
from jaxmort.gauss import unit_rule
from jaxmort.infancy import A0_FROM_M0, AGES_1_TO_4_FROM_M0, Rule
from jaxmort.lifetable.rates import Rates, Remarks, ratio
from jaxmort.lifetable.schedule import Ages, Matrix

PerCurve = Float[np.ndarray, " curves"]

# Rounded medians of the HMD: for a 5q0, the infants' share of those deaths.
_INFANT_SHARE = ((0.04, 0.1, 0.2, 0.4), (0.84, 0.74, 0.65, 0.54))
# The usual course of the human log hazard after early childhood, by age. Its level is the data's.
_LATER_COURSE = ((5, 11, 20, 30, 40, 100), (0.5, 0.0, 0.9, 1.1, 1.7, 7.0))
_ROUNDS = 12
_SIDES = ((1, 0), (0, 1))

_NOT_HUMAN = (
    "These do not look like human lives in years, so no infant rule is used: a0 is one half, as at "
    "other ages. --a0 half (a0='half') confirms that, and --a0 andreev-kingkade takes the human "
    "rule."
)
_FROM_BIRTH = (
    "The first class runs from birth to age {age}, so its deaths are placed early in it, as in "
    "human populations. For other lives give --a0 half (a0='half')."
)


def separated(
    rates: Rates, a0: str | float | None, male: PerCurve, remarks: Remarks | None = None
) -> tuple[Matrix, Matrix]:
    """q, and the time lived per life that enters, for the classes of finite width."""
    rule, share = _chosen(a0)
    width = np.where(np.isinf(rates.width), np.nan, rates.width)
    m, q = rates.m, rates.q
    ax = np.tile(width / 2, (len(m), 1))
    wide = width > 1
    if wide.any():
        ax = np.where(wide & (q != 1), _under_gompertz(rates, width), ax)
    given = rates.ax.copy()
    given[given > width] = np.nan
    if rates.age[0] == 0:
        integral = _integral(rates, width)
        human = _may_be_human(rates, integral) if a0 not in A0_FROM_M0 else np.full(len(m), True)
        early = _by_human_rules(rates, width, integral, rule, male)
        ruled = np.isfinite(early) & human[:, None] & (share != 0.5)
        ax = np.where(ruled, early, ax)
        if share is not None:
            given[:, 0] = share * width[0]
        elif a0 is not None:
            given[ruled[:, 0], 0] = np.nan
        elif remarks is not None:
            assumed = np.isnan(given[:, 0])
            remarks.add(_NOT_HUMAN, rates.curves[assumed & ~human & (width[0] == 1)], 0)
            remarks.add(_FROM_BIRTH, rates.curves[assumed & ruled[:, 0] & wide[0]], width[0])
    # Half the class would put q near or above 1 at such a rate.
    steep = np.isnan(q) & (m * width > 1) & (~wide | (m * ax >= 1))
    ax = np.where(steep, ratio(1 - 1 / exprel(m * width), m), ax)
    ax = np.where(np.isnan(given) | (np.isnan(q) & (m * given >= 1)), ax, given)
    ax = np.where(np.isnan(ax), width / 2, ax)
    q = np.where(np.isnan(q), np.minimum(width * m / (1 + (width - ax) * m), 1), q)
    return q, width - (width - ax) * q


def _chosen(a0: str | float | None) -> tuple[Rule, float | None]:
    """The human rule, and any share of the first class that is to override it."""
    usual = A0_FROM_M0["andreev-kingkade"]
    if isinstance(a0, Real):
        if not 0 <= float(a0) <= 1:
            raise InputError(f"a0 is {a0}. Give a share of the first class, from 0 to 1.")
        return usual, float(a0)
    if a0 is not None:
        check_choice("a0 rule", a0, A0_RULES)
    return A0_FROM_M0.get(str(a0), usual), 0.5 if a0 == "half" else None


def _integral(rates: Rates, width: Ages) -> Matrix:
    """Roughly the hazard integrated over each closed class."""
    with np.errstate(divide="ignore", invalid="ignore"):
        of_q = -np.log1p(-rates.q)
    return np.where(np.isnan(of_q + width), rates.m * width, of_q)


def _may_be_human(rates: Rates, integral: Matrix) -> Bool[np.ndarray, " curves"]:
    """False where the young die faster than in any famine or war, or where lives pass 125."""
    integral = np.where(np.isnan(integral), 0, integral)
    before = np.cumsum(np.pad(integral[:, :-1], ((0, 0), (1, 0))), axis=1)
    # A q of 1 straight after low rates, with most still alive, only marks a table cut short.
    calm = np.pad(integral[:, :-1] < 0.1 * rates.width[:-1], ((0, 0), (1, 0)))
    cut = np.logical_or.accumulate(np.isinf(integral) & calm & (before < np.log(2)), axis=1)
    # Up to 70% may die as infants, and that says nothing.
    later = before + integral - np.minimum(integral[:, :1], 1.2)
    end = rates.age + rates.width
    too_fast = (later > 0.5 + 0.14 * end) & (end <= 50) & ~cut
    too_old = (rates.age >= 125) & (integral > 0) & (before < np.log(100))
    return ~np.any(too_fast | too_old, axis=1) & rates.may_be_human()


def _by_human_rules(
    rates: Rates, width: Ages, integral: Matrix, rule: Rule, male: PerCurve
) -> Matrix:
    """ax in the classes of early childhood, and NaN where no rule applies."""
    m, q, ax = rates.m[:, 0], rates.q[:, 0], np.full(rates.m.shape, np.nan)
    if width[0] > 1:
        ax[:, 0] = _from_birth(rates, width, integral, rule, male)
    elif width[0] == 1:
        infants, ax[:, 0] = m, 0.5
        for _ in range(_ROUNDS):
            infants = np.where(np.isnan(m), ratio(q, 1 - (1 - ax[:, 0]) * q), m)
            ax[:, 0] = rule(infants, male)
        if len(width) > 1 and width[1] == 4:
            ax[:, 1] = AGES_1_TO_4_FROM_M0(infants, male)
    return ax


def _from_birth(
    rates: Rates, width: Ages, integral: Matrix, rule: Rule, male: PerCurve
) -> PerCurve:
    """ax of a wide first class: its deaths are split into those at 0, at 1-4 and later."""
    n, m, first = width[0], rates.m[:, 0], np.where(np.isinf(integral), np.nan, integral)[:, 0]
    nodes, weights = unit_rule(8)

    def course(start: float, length: float) -> Ages:
        return weights * np.exp(np.interp(start + length * nodes, *_LATER_COURSE))

    # The next class sets the level after age 5. Without it, ages 5-9 are a tenth of the whole.
    level = first / 70 if n <= 15 else np.full(len(m), np.nan)
    if len(width) > 1:
        following = integral[:, 1] / (width[1] * course(n, width[1]).sum())
        level = np.where(np.isfinite(following), following, level)
    span, childhood = max(n - 5, 0), min(n - 1, 4) / 4
    later = course(5, span)
    ax = np.full(len(m), 1.0)
    for _ in range(_ROUNDS):
        q = np.where(np.isnan(rates.q[:, 0]), n * m / (1 + (n - ax) * m), rates.q[:, 0])
        q = np.where((q > 0) & (q < 1), q, np.nan)
        old = np.minimum((1 - q) * np.expm1(np.minimum(level * span * later.sum(), 20)), q)
        share = np.interp(q - old, *_INFANT_SHARE)
        # Deaths at 1-4 come early: the power gives them the mean age of Coale and Demeny's rule.
        q0 = (q - old) * share / (share + (1 - share) * childhood**0.6)
        infants = q0 / (1 - 0.7 * q0)
        lived = q0 * rule(infants, male)
        lived += (q - old - q0) * (1 + childhood * AGES_1_TO_4_FROM_M0(infants, male))
        ax = (lived + old * (5 + span * (later @ nodes) / later.sum())) / q
    # Without an excess over the later course there is no sign of infant deaths, as in adult mice.
    return np.where(first > 1.25 * level * n * course(0, n).sum(), ax, np.nan)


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
