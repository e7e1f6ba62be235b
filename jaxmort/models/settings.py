"""A user's fixed values, bounds and starts for a law's parameters, checked."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from jaxmort.errors import InputError
from jaxmort.models.declaration import Parameter


def check_names(option: str, given: Iterable[object], names: Sequence[str], law: str) -> None:
    for name in given:
        if name not in names:
            alike = [each for each in names if each.lower() == str(name).lower()]
            close = alike or get_close_matches(str(name), names, n=1)
            hint = f"Did you mean '{close[0]}'? " if close else ""
            raise InputError(
                f"{option} names {name!r}, which is not a parameter of {law}. {hint}"
                f"Choose from: {', '.join(names)}."
            )


def bounded(parameter: Parameter, ends: Any) -> Parameter:
    """The parameter with new bounds `(lower, upper)`. `None` leaves that end free."""
    name = parameter.name
    try:
        lower, upper = [] if isinstance(ends, str) else ends
        lower = -math.inf if lower is None else float(lower)
        upper = math.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        raise InputError(
            f"The bounds of {name} are {ends!r}. Give (lower, upper), with None for a free end."
        ) from None
    if not lower <= upper or lower == math.inf or upper == -math.inf:
        raise InputError(f"The bounds of {name}, {lower:g} to {upper:g}, hold no value. Mend them.")
    if parameter.log and (upper <= 0 or -math.inf < lower < 0):
        raise InputError(
            f"The bounds of {name} are {lower:g} to {upper:g}, but it is always positive. Give "
            "bounds of 0 or more."
        )
    return replace(parameter, lower=lower, upper=upper)


def checked_value(option: str, parameter: Parameter, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{option} gives {parameter.name} = {value!r}. Give a finite number.")
    if parameter.log and number <= 0:
        raise InputError(
            f"{option} gives {parameter.name} = {number:g}, but it is always positive. Give a "
            "value above 0."
        )
    return number


def checked_start(parameter: Parameter, value: Any) -> float:
    number = checked_value("start", parameter, value)
    if not parameter.lower <= number <= parameter.upper:
        raise InputError(
            f"start gives {parameter.name} = {number:g}, outside its bounds {parameter.lower:g} to "
            f"{parameter.upper:g}. Move the start, or change the bounds."
        )
    return number


def constrained(
    law: str,
    parameters: tuple[Parameter, ...],
    fix: Mapping[str, object],
    bounds: Mapping[str, object],
    start: Mapping[str, object],
) -> tuple[tuple[Parameter, ...], dict[str, float]]:
    """The parameters under these settings, a fixed one having equal bounds, and the start."""
    named = {parameter.name: parameter for parameter in parameters}
    for option, given in (("fix", fix), ("bounds", bounds), ("start", start)):
        check_names(option, given, list(named), law)
    for name in fix:
        if name in bounds or name in start:
            raise InputError(
                f"{name} is fixed, so it takes no bounds or start. Remove one of them."
            )
        value = checked_value("fix", named[name], fix[name])
        named[name] = replace(named[name], lower=value, upper=value)
    named |= {name: bounded(named[name], ends) for name, ends in bounds.items()}
    return tuple(named.values()), {name: checked_start(named[name], start[name]) for name in start}
