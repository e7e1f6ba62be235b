"""Every family. One from outside the package is appended to `FAMILIES`."""

from jaxmort.engine.family import Family
from jaxmort.engine.job import Job
from jaxmort.errors import InputError
from jaxmort.families.law.family import LawFamily
from jaxmort.families.pspline.family import PSplineFamily
from jaxmort.families.regression.family import RegressionFamily
from jaxmort.families.regression.frailty import FrailtyFamily
from jaxmort.families.relational.family import BrassFamily, LearnedFamily, TopalsFamily
from jaxmort.families.spline.family import SplineFamily
from jaxmort.models.base import Specification

FAMILIES: list[type[Family]] = [
    SplineFamily,
    PSplineFamily,
    LearnedFamily,
    TopalsFamily,
    BrassFamily,
    LawFamily,
]


def family_type(model: Specification) -> type[Family]:
    for family in FAMILIES:
        if isinstance(model, family.specification):
            return family
    raise InputError(f"No family fits a {type(model).__name__}. Choose from `jaxmort models`.")


def family_of(job: Job) -> Family:
    own = family_type(job.model)(job)
    if not job.design:
        return own
    return (FrailtyFamily if job.clustering.frailty else RegressionFamily)(job, own)
