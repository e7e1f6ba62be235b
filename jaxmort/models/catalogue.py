"""The built-in models, by name."""

import re
from difflib import get_close_matches

from jaxmort.errors import InputError
from jaxmort.models import carriere, childhood, classical, log_age, logistic, whole_life
from jaxmort.models import extreme_value as inverse
from jaxmort.models import heligman_pollard as hp
from jaxmort.models.base import Specification
from jaxmort.models.checks import check_declaration
from jaxmort.models.competing import Competing
from jaxmort.models.custom import law
from jaxmort.models.declaration import Law, add_causes
from jaxmort.models.polynomial import GM, LogQuadratic, Polynomial, PolynomialSurvival
from jaxmort.models.pspline import PSpline
from jaxmort.models.relational import Brass, Learned, Topals
from jaxmort.models.spline import Spline

GROUPS: dict[str, tuple[Specification, ...]] = {
    "Splines": (Spline(), PSpline()),
    "Small populations": (Learned(), Topals(), Brass()),
    "The whole of life": (
        *(whole_life.Siler(), whole_life.Thiele(), whole_life.Wittstein()),
        *(hp.HeligmanPollard(), hp.HeligmanPollard2(), hp.HeligmanPollard3()),
        *(hp.HeligmanPollard4(), hp.Kostaki(), whole_life.RogersPlanck()),
        *(carriere.Carriere(), carriere.Carriere2()),
    ),
    "Adults": (
        *(classical.Gompertz(), classical.ModalGompertz()),
        *(classical.Makeham(), classical.ModalMakeham()),
        *(classical.Weibull(), classical.Azbel(), classical.DeMoivre()),
        *(GM(), Polynomial(), PolynomialSurvival()),
    ),
    "Adults and the oldest ages": (
        *(logistic.Kannisto(), logistic.KannistoMakeham(), logistic.Beard()),
        *(logistic.BeardMakeham(), logistic.GammaGompertz(), logistic.GammaGompertzMakeham()),
        *(logistic.Perks(), LogQuadratic()),
    ),
    "Childhood and youth": (
        *(childhood.ShiftedPower(), childhood.Opperman(), classical.Constant()),
        *(inverse.InverseWeibull(), inverse.InverseGompertz()),
    ),
    "Times to death in a study": (log_age.LogNormal(), log_age.LogLogistic()),
}
MODELS = {model.name: model for group in GROUPS.values() for model in group}

PATTERNS = {
    "gm-R-S": "GM(r, s) for any numbers of terms, such as gm-2-2",
    "polynomial-N": "a polynomial hazard of degree N; anson is polynomial-5",
    "polynomial-survival-N": "a polynomial survival function of degree N",
}
_NUMBERED = (
    (re.compile(r"gm(?:-(\d+)-(\d+))?"), GM),
    (re.compile(r"polynomial(?:-(\d+))?"), Polynomial),
    (re.compile(r"polynomial-survival(?:-(\d+))?"), PolynomialSurvival),
)
_ALIASES = {
    "heligman-pollard-1": "heligman-pollard",
    "carriere-1": "carriere",
    "gompertz-makeham": "makeham",
    "exponential": "constant",
    "lognormal": "log-normal",
    "loglogistic": "log-logistic",
    "oppermann": "opperman",
    "pspline": "p-spline",
    "hp": "heligman-pollard",
    **{f"hp{n}": f"heligman-pollard-{n}" for n in (2, 3, 4)},
}


def resolve(model: object) -> Specification:
    """The model that a user means by a name, a sum of names, a class, an instance or a function."""
    if isinstance(model, type) and issubclass(model, Specification):
        model = model()
    if isinstance(model, Competing):
        return Competing.of(*map(resolve, model.laws))
    if isinstance(model, Law) and not type(model).__module__.startswith("jaxmort."):
        check_declaration(model)
        return model.stamped()
    if isinstance(model, Law) and model.fingerprint:
        return model.stamped()
    if isinstance(model, Specification):
        return model
    if callable(model):
        return law(model)
    parts = [_named(name) for name in str(model).split("+")]
    return parts[0] if len(parts) == 1 else Competing.of(*parts)


@add_causes.register
def _(first: object, second: object) -> Law:
    return Competing.of(*(resolve(law) if isinstance(law, str) else law for law in (first, second)))


def _named(text: str) -> Specification:
    name = re.sub(r"[\s_(,)-]+", "-", text.lower()).strip("-")
    name = _ALIASES.get(name, name)
    if name in MODELS:
        return MODELS[name]
    for pattern, family in _NUMBERED:
        if found := pattern.fullmatch(name):
            return family(*(int(number) for number in found.groups() if number))
    close = get_close_matches(name, MODELS, n=1)
    hint = f"Did you mean '{close[0]}'? " if close else ""
    raise InputError(f"There is no model '{text.strip()}'. {hint}`jaxmort models` lists them all.")
