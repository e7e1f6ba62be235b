"""Every estimator, by the names of its methods."""

from jaxmort.choices import check_choice
from jaxmort.engine.estimator import Estimator
from jaxmort.engine.job import Job
from jaxmort.engine.options import Prior
from jaxmort.errors import InputError
from jaxmort.estimators.azbel import AzbelClosedForm
from jaxmort.estimators.bayes import Bayes
from jaxmort.estimators.matching import Adaptive, Percentile
from jaxmort.estimators.solver import Minimising
from jaxmort.families.registry import family_of
from jaxmort.objectives.base import Objective
from jaxmort.objectives.methods import default_method

ESTIMATORS: dict[str, type[Estimator]] = {
    method: estimator
    for estimator in (Minimising, Bayes, Adaptive, Percentile, AzbelClosedForm)
    for method in estimator.methods
}


def estimator_type(method: str | Objective) -> type[Estimator]:
    if not isinstance(method, str):
        return Minimising
    check_choice("method", method, ESTIMATORS)
    return ESTIMATORS[method]


def estimator_of(job: Job) -> Estimator:
    return estimator_type(job.method)(family_of(job))


def check_job(job: Job) -> None:
    """Refuse what the job's model or method cannot use, rather than ignore it."""
    estimator = estimator_of(job)
    if job.prior is not None and not isinstance(job.prior, Prior):
        raise InputError(f"prior is {job.prior!r}. Give a jaxmort.Prior.")
    for option in {option for each in ESTIMATORS.values() for option in each.options}:
        if getattr(job, option) is not None and option not in estimator.options:
            takers = ", ".join(name for name, each in ESTIMATORS.items() if option in each.options)
            raise InputError(f"The method '{job.method_name}' takes no {option}. Use: {takers}.")
    in_excess = job.data.has_background and job.method != default_method(job.kind)
    if in_excess or ((job.design or job.data.by_amounts) and job.method != "mle"):
        pooled = "Clusters" if job.clustering.independent else "Covariates"
        what = "Excess hazards" if in_excess else pooled if job.design else "Amounts"
        raise InputError(f"{what} are fitted by maximum likelihood only. Leave out the method.")
    estimator.check()
    estimator.family.check()
