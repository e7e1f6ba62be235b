"""Which model, data and options each special estimator takes."""

import math

from jaxmort.data import kinds
from jaxmort.engine.job import Job
from jaxmort.engine.options import Prior
from jaxmort.errors import InputError
from jaxmort.estimators.level_shape import LevelAndShape
from jaxmort.models.classical import Azbel, Gompertz, Weibull
from jaxmort.models.settings import constrained
from jaxmort.objectives.methods import ADAPTIVE, FOR_AZBEL, FOR_LIVES


def check_options(job: Job) -> None:
    """For any job: refuse what its method cannot use, rather than ignore it."""
    method = job.method_name
    if job.prior is not None and not isinstance(job.prior, Prior):
        raise InputError(f"prior is {job.prior!r}. Give a jaxmort.Prior.")
    for name, option, takers in (
        ("prior", job.prior, ("bayes", *ADAPTIVE)),
        ("percentiles", job.percentiles, ("percentile",)),
    ):
        if option is not None and method not in takers:
            raise InputError(f"The method '{method}' takes no {name}. Use: {', '.join(takers)}.")
    if method in ADAPTIVE and job.prior and job.prior.shape is not None:
        raise InputError(f"The method '{method}' puts no prior on the shape. Use 'bayes'.")
    if method in FOR_LIVES:
        _check_lives(job, method)
    if method in FOR_AZBEL:
        _check_azbel(job, method)


def level_and_shape(job: Job) -> LevelAndShape:
    """The law, with the bounds on its shape: by default those of a hazard that rises."""
    law = job.model
    assert isinstance(law, Gompertz | Weibull)
    shape = constrained(law.label, law.parameters, {}, job.bounds, {})[0][1]
    weibull = isinstance(law, Weibull)
    lower, upper = shape.internal(shape.lower), shape.internal(shape.upper)
    if not job.bounds and job.method != "percentile":
        lower = 0.0
    lower = max(lower, -0.999 if weibull else -math.inf)
    if not lower < upper:
        raise InputError(f"The bounds of {shape.name} leave it no room. Widen them.")
    return LevelAndShape(weibull, lower, upper)


def _check_lives(job: Job, method: str) -> None:
    if type(job.model) not in (Gompertz, Weibull):
        raise InputError(f"The method '{method}' applies to the models gompertz and weibull only.")
    if job.kind != kinds.LIFETIMES:
        raise InputError(
            f"The method '{method}' needs individual lifetimes with exact ages at death, and these "
            "data give only classes or intervals. Use 'mle'; or give each class's midpoint as a "
            "lifetime, with its deaths as the weight."
        )
    shape = "m" if isinstance(job.model, Weibull) else "c"
    if job.fix or job.start or set(job.bounds) - {shape}:
        raise InputError(
            f"The method '{method}' takes bounds on {shape}, but no other bounds, fixed values or "
            "starts. Remove them."
        )


def _check_azbel(job: Job, method: str) -> None:
    if type(job.model) is not Azbel:
        raise InputError(f"The method '{method}' applies to the model azbel only.")
    if job.kind.individual:
        raise InputError(f"The method '{method}' needs a table. Tabulate the lifetimes first.")
    needed = set() if method == "log-linear" else {"T"}
    if needed - set(job.fix):
        raise InputError(f"The method '{method}' needs T. Give it: --fix T=100 (fix={{'T': 100}}).")
    if set(job.fix) - needed or job.bounds or job.start or job.open_class:
        raise InputError(
            f"The method '{method}' is a closed form. It takes no bounds, starts or open class, "
            f"and fixes {'only T' if needed else 'nothing'}. Remove them."
        )
