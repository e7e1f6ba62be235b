"""Hazards as pure JAX functions: formula, bounds, and starts read off the data.

Every built-in law is reachable by its name, so only the best known have their class here.
"""

from jaxmort.models import catalogue  # noqa: F401  (it lets laws add)
from jaxmort.models.carriere import Carriere
from jaxmort.models.classical import Azbel, Gompertz, Makeham, Weibull
from jaxmort.models.custom import law
from jaxmort.models.declaration import Law, Parameter
from jaxmort.models.heligman_pollard import HeligmanPollard
from jaxmort.models.logistic import Kannisto
from jaxmort.models.polynomial import GM
from jaxmort.models.pspline import PSpline
from jaxmort.models.relational import Brass, Learned, Topals
from jaxmort.models.spline import Spline
from jaxmort.models.whole_life import Siler

__all__ = [
    "GM",
    "Azbel",
    "Brass",
    "Carriere",
    "Gompertz",
    "HeligmanPollard",
    "Kannisto",
    "Law",
    "Learned",
    "Makeham",
    "PSpline",
    "Parameter",
    "Siler",
    "Spline",
    "Topals",
    "Weibull",
    "law",
]
