"""The models in words, for `jaxmort models`."""

import inspect
import math
import textwrap

from jaxmort.models.base import Specification
from jaxmort.models.catalogue import GROUPS, PATTERNS
from jaxmort.models.competing import Competing
from jaxmort.models.declaration import Law, Parameter
from jaxmort.models.mortalitylaws import COUNTERPARTS

_WIDTH = 100
_AS_ZERO = 1e-30  # a bound that only guards against underflow
_SHIFTED = "It counts age from 1 at the youngest age fitted, so its values differ from these."
_YEARLY = "It takes ages in years. The hazard is -ln(1 - q(x)) through each year of age."


def listing() -> str:
    lines = []
    for title, models in GROUPS.items():
        lines.append(title)
        for model in models:
            lines.append(_entry(f"  {model.name:<23}{_ages(model):<8}", model.formula))
        lines.append("")
    lines += ["Families", *(_entry(f"  {name:<31}", text) for name, text in PATTERNS.items())]
    hints = "Laws add as competing causes: gompertz+weibull. `jaxmort models NAME` describes one."
    return "\n".join([*lines, "", f"The numbers are the ages that a law is meant for.\n{hints}"])


def describe(model: Specification) -> str:
    summary, *rest = inspect.cleandoc(type(model).__doc__ or "").split("\n\n")
    lines = [_entry(f"{model.name}: ", summary), ""]
    lines += [_entry("Formula:  ", model.formula)]
    lines += [_entry(" " * 10, _YEARLY)] if model.yearly else []
    lines += [f"Ages:     {_ages(model)}"] if _ages(model) else []
    lines += [_entry("Source:   ", model.source)] if model.source else []
    if not isinstance(model, Law):
        return "\n".join([*lines, "", *rest]).replace("Args:", "Options:")
    rows = [(each.name, bounds_in_words(each), each.meaning) for each in model.parameters]
    lines.append("")
    for name, bounds, meaning in [("Parameter", "Bounds", "Meaning"), *rows]:
        lines.append(_entry(f"{name:<11}{bounds:<18}", meaning))
    if other := COUNTERPARTS.get(model.name):
        text = f"{other.parameters}. {other.note} {_SHIFTED if other.shifted else ''}"
        lines += ["", f'In R\'s MortalityLaws 2.1.2 it is "{other.code}", with', _entry("  ", text)]
    elif not isinstance(model, Competing):
        lines += ["", "R's MortalityLaws 2.1.2 does not fit this law."]
    return "\n".join(lines)


def bounds_in_words(parameter: Parameter) -> str:
    lower, upper = parameter.lower, parameter.upper
    if parameter.log and lower <= _AS_ZERO:
        return "above 0" if upper == math.inf else f"0 to {upper:g}"
    if lower == -math.inf:
        return "any" if upper == math.inf else f"{upper:g} or less"
    return f"{lower:g} or more" if upper == math.inf else f"{lower:g} to {upper:g}"


def _ages(model: Specification) -> str:
    return "{}-{}".format(*model.ages) if model.ages else ""


def _entry(label: str, text: str) -> str:
    return textwrap.fill(
        " ".join(text.split()),
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )
