"""Which objective a method's name means for each kind of data."""

from jaxmort.data import kinds
from jaxmort.data.kinds import Kind
from jaxmort.errors import InputError
from jaxmort.objectives.base import Likelihood, Objective
from jaxmort.objectives.chisquares import Neyman, Pearson, PooledNeyman, PooledPearson
from jaxmort.objectives.exact import Bracketed, Complete, Exact, Midpoint
from jaxmort.objectives.grouped import Binomial, Multinomial, Poisson
from jaxmort.objectives.losses import Absolute, LeastSquares, Log, Relative, RelativeDeaths

LIKELIHOODS: dict[Kind, Likelihood] = {
    kinds.EXPOSURE: Poisson(),
    kinds.AT_RISK: Binomial(),
    kinds.COHORT: Multinomial(),
    kinds.LIFETIMES: Exact(),
    kinds.COMPLETE: Complete(),
    kinds.BRACKETED: Bracketed(),
}
_COUNTED = (kinds.EXPOSURE, kinds.AT_RISK, kinds.COHORT)
_RATES = (kinds.MX, kinds.QX)
_LIVES = (kinds.LIFETIMES, kinds.COMPLETE)

# These estimators do not go through the solver. Their objective here only assesses the result.
ADAPTIVE = ("adaptive-area", "adaptive-area-observed", "adaptive-ad")
FOR_LIVES = ("bayes", *ADAPTIVE, "percentile")
FOR_AZBEL = ("log-linear", "azbel-ages", "azbel-deaths")
WITHOUT_SOLVER = FOR_LIVES + FOR_AZBEL

METHODS: dict[str, dict[Kind, Objective]] = {
    "mle": {**LIKELIHOODS},
    "midpoint": dict.fromkeys(_COUNTED, Midpoint()),
    "log": dict.fromkeys(_COUNTED + _RATES, Log()),
    "relative": dict.fromkeys(_COUNTED + _RATES, Relative()),
    "relative-deaths": dict.fromkeys(_COUNTED + _RATES, RelativeDeaths()),
    "least-squares": dict.fromkeys(_COUNTED + _RATES, LeastSquares()),
    "absolute": dict.fromkeys(_COUNTED + _RATES, Absolute()),
    "pearson": {kind: Pearson(LIKELIHOODS[kind]) for kind in _COUNTED}
    | {kind: PooledPearson(LIKELIHOODS[kind]) for kind in _LIVES},
    "neyman": {kind: Neyman(LIKELIHOODS[kind]) for kind in _COUNTED}
    | {kind: PooledNeyman(LIKELIHOODS[kind]) for kind in _LIVES},
    **{name: {kind: LIKELIHOODS[kind] for kind in _LIVES} for name in FOR_LIVES},
    **{name: dict.fromkeys(_COUNTED + _RATES, Log()) for name in FOR_AZBEL},
}
_POOLED = {"pearson": PooledPearson, "neyman": PooledNeyman}


def default_method(kind: Kind) -> str:
    return "mle" if kind.counted else "log"


def objective_for(method: str | Objective, kind: Kind, pooled: bool = False) -> Objective:
    """The objective for cells of this kind. `pooled` says that the user chose the test's cells."""
    if isinstance(method, Objective):
        if kind.individual:
            raise InputError("A loss of your own compares rates by age class. Tabulate the data.")
        return method
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose from: {', '.join(METHODS)}.")
    if kind not in METHODS[method]:
        usable = ", ".join(name for name, served in METHODS.items() if kind in served)
        data = kind.wording if kind.counted else "rates, which have no sample size"
        raise InputError(f"The method '{method}' does not apply to {data}. Choose from: {usable}.")
    if pooled and method in _POOLED:
        return _POOLED[method](LIKELIHOODS[kind])
    return METHODS[method][kind]
