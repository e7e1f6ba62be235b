"""The built-in models, by name."""

from difflib import get_close_matches

from jaxmort.errors import InputError
from jaxmort.models.classical import Gompertz, Makeham, Weibull
from jaxmort.models.declaration import Law
from jaxmort.models.spline import Spline

MODELS: dict[str, Law | Spline] = {
    model.name: model for model in (Spline(), Gompertz(), Makeham(), Weibull())
}


def resolve(model: object) -> Law | Spline:
    """The model that a user means by a name, a class or an instance."""
    if isinstance(model, type) and issubclass(model, Law | Spline):
        model = model()
    if isinstance(model, Law | Spline):
        return model
    name = str(model).strip().lower().replace("_", "-")
    if name not in MODELS:
        close = get_close_matches(name, MODELS, n=1)
        hint = f"Did you mean '{close[0]}'? " if close else ""
        raise InputError(f"There is no model '{model}'. {hint}Choose from: {', '.join(MODELS)}.")
    return MODELS[name]
