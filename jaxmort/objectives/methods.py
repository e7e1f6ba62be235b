"""Which objective a method's name means for each kind of data."""

from jaxmort.data import kinds
from jaxmort.data.kinds import Kind
from jaxmort.errors import InputError
from jaxmort.objectives.base import Likelihood, Objective
from jaxmort.objectives.chisquares import Neyman, Pearson, PooledNeyman, PooledPearson
from jaxmort.objectives.exact import Bracketed, Complete, Exact, Midpoint
from jaxmort.objectives.frailty import SharedFrailty
from jaxmort.objectives.grouped import Binomial, Multinomial, Poisson, QuasiPoisson
from jaxmort.objectives.losses import Absolute, LeastSquares, Log, Relative, RelativeDeaths
from jaxmort.objectives.pooled import PooledCounts, PooledLives

LIKELIHOODS: dict[Kind, Likelihood] = {
    kinds.EXPOSURE: Poisson(),
    kinds.AT_RISK: Binomial(),
    kinds.COHORT: Multinomial(),
    kinds.LIFETIMES: Exact(),
    kinds.COMPLETE: Complete(),
    kinds.BRACKETED: Bracketed(),
    kinds.POOLED_LIVES: PooledLives(),
    kinds.POOLED_COUNTS: PooledCounts(),
    kinds.FRAIL_LIVES: SharedFrailty(),
}
_COUNTED = (kinds.EXPOSURE, kinds.AT_RISK, kinds.COHORT)
_RATES = (kinds.MX, kinds.QX)
_LIVES = (kinds.LIFETIMES, kinds.COMPLETE)

METHODS: dict[str, dict[Kind, Objective]] = {
    "mle": {**LIKELIHOODS},
    "midpoint": dict.fromkeys(_COUNTED, Midpoint()),
    "log": dict.fromkeys(_COUNTED + _RATES, Log()),
    "quasi-poisson": dict.fromkeys(_RATES, QuasiPoisson()),
    "relative": dict.fromkeys(_COUNTED + _RATES, Relative()),
    "relative-deaths": dict.fromkeys(_COUNTED + _RATES, RelativeDeaths()),
    "least-squares": dict.fromkeys(_COUNTED + _RATES, LeastSquares()),
    "absolute": dict.fromkeys(_COUNTED + _RATES, Absolute()),
    "pearson": {kind: Pearson(LIKELIHOODS[kind]) for kind in _COUNTED}
    | {kind: PooledPearson(LIKELIHOODS[kind]) for kind in _LIVES},
    "neyman": {kind: Neyman(LIKELIHOODS[kind]) for kind in _COUNTED}
    | {kind: PooledNeyman(LIKELIHOODS[kind]) for kind in _LIVES},
}
_POOLED = {"pearson": PooledPearson, "neyman": PooledNeyman}


def default_method(kind: Kind) -> str:
    return "mle" if kind.counted else "log"


def objective_for(method: str | Objective, kind: Kind, pooled: bool = False) -> Objective:
    """The objective for cells of this kind. `pooled` says that the user chose the test's cells."""
    if kind.quasi:
        return QuasiPoisson()
    if isinstance(method, Objective):
        if kind.individual:
            raise InputError("A loss of your own compares rates by age class. Tabulate the data.")
        return method
    if kind not in METHODS[method]:
        usable = ", ".join(name for name, served in METHODS.items() if kind in served)
        data = kind.wording if kind.counted else "rates, which have no sample size"
        raise InputError(f"The method '{method}' does not apply to {data}. Choose from: {usable}.")
    if pooled and method in _POOLED:
        return _POOLED[method](LIKELIHOODS[kind])
    return METHODS[method][kind]
