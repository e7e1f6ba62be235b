"""A law made from a user's plain JAX function."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, Self
from uuid import UUID, uuid4
from weakref import WeakKeyDictionary

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Var
from jaxtyping import Array

from jaxmort.errors import InputError
from jaxmort.models import checks, settings
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter, Starts, YearlyLaw

Function = Callable[..., Any]
_SIGNATURE = "Write it as function(x, a=..., b=...): the ages, then each parameter by name."


_TAGS: WeakKeyDictionary[Function, UUID] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Tagged:
    """A function that equals its pickled copies, so that a worker compiles it only once."""

    call: Function = field(compare=False)
    tag: UUID

    @classmethod
    def of(cls, function: Function) -> Self:
        try:
            return cls(function, _TAGS.setdefault(function, uuid4()))
        except TypeError:  # it has no hash, or no weak reference
            return cls(function, uuid4())


class _FromFunction(Law):
    signed = True

    function: _Tagged = eqx.field(static=True)
    declared: tuple[str, tuple[Parameter, ...]] = eqx.field(static=True)
    given_starts: tuple[tuple[float, ...], ...] = eqx.field(static=True)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.declared[0]

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return self.declared[1]

    @property
    def formula(self) -> str:  # type: ignore[override]
        return f"{'q' if self.yearly else 'mu'}(x) = {self.name}(x, {', '.join(self.names)})"

    def __repr__(self) -> str:
        return f"<law {self.formula}>"

    def starts(self, crude: Crude) -> Starts:
        """Those given, and the first moved by powers of ten to where it fits best. A start that is
        far too large leaves the search a long and narrow valley."""
        lower, upper = np.array([(each.lower, each.upper) for each in self.parameters]).T
        size, factors = len(lower), 10 ** np.arange(-14, 14.1, 0.25)[:, None, None]
        changes = np.where(np.eye(size), factors, 1.0).reshape(-1, size)
        changes = np.vstack([np.ones(size), changes])

        def improved(_: Array, values: Array) -> Array:
            tried = jnp.clip(values[None] * changes, lower[None], upper[None])
            return jnp.stack(crude.best(self.hazard, *tried.T))

        moved = jax.lax.fori_loop(0, 3 * size, improved, jnp.array(self.given_starts[0]))
        return [*self.given_starts, tuple(moved)]

    def _computed(self, x: Array, values: Array) -> object:
        return self.evaluated(x, *values)

    def evaluated(self, x: Array, *values: Array) -> dict[str, Array]:
        found = self.function.call(x, **dict(zip(self.names, values, strict=True)))
        parts = found if isinstance(found, Mapping) else {self.name: found}
        for part in parts.values():
            if part is None or jnp.shape(part) not in ((), x.shape):
                got = "None" if part is None else f"shape {jnp.shape(part)}"
                raise InputError(
                    f"The law {self.name} gives {got} for ages of shape {x.shape}. Return one "
                    "value for each age, or a dictionary of such arrays, one for each cause."
                )
        return {str(name): part + jnp.zeros_like(x) for name, part in parts.items()}


class HazardFunction(_FromFunction):
    def causes(self, x: Array, *values: Array) -> dict[str, Array]:
        return self.evaluated(x, *values)


class YearlyFunction(_FromFunction, YearlyLaw):
    def terms(self, x: Array, *values: Array) -> dict[str, Array]:
        return self.evaluated(x, *values)


def law(
    function: Function | None = None,
    *,
    start: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    positive: Iterable[str] = (),
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    name: str | None = None,
    yearly: bool = False,
) -> Any:
    """Make a law of `function(x, a, b, ...)`, written with `jax.numpy`. It is also a decorator.

    Args:
        function: gives the hazard at ages `x`, or a dictionary of causes that add up to it.
        start: the parameters' starting values, by default those in the function's signature. With
            a list of starts, a fit keeps the best optimum reached.
        positive: the parameters that are above 0. They are searched on the log scale.
        bounds: `(lower, upper)` by parameter; `None` leaves that end free.
        name: the name in results, by default the function's.
        yearly: the function gives q(x) at whole ages, and not the hazard.

    Returns:
        A `Law`, for `fit` or for a sum with others.

    Raises:
        InputError: if the function cannot serve as a law. The message says what to change.
    """
    if function is None:
        return partial(law, start=start, positive=positive, bounds=bounds, name=name, yearly=yearly)
    name = name or getattr(function, "__name__", "custom").replace("<lambda>", "custom")
    defaults = _arguments(function, name)
    names, logs = list(defaults), [positive] if isinstance(positive, str) else list(positive)
    checks.check_names(name, tuple(names))
    settings.check_names("positive", logs, names, name)
    declared = tuple(Parameter(each, log=each in logs) for each in names)
    parameters, _ = settings.constrained(name, declared, {}, bounds or {}, {})
    several = start if isinstance(start, Sequence) and start else [start or {}]
    starts = tuple(_start(name, parameters, defaults, each) for each in several)
    kind = YearlyFunction if yearly else HazardFunction
    declaration = _Tagged.of(function), (name, parameters), starts
    made = kind(*declaration)
    _check_use(made)
    return _checked(made.stamped())


def _arguments(function: Function, name: str) -> dict[str, Any]:
    """The default of each parameter, which may be missing."""
    try:
        _, *arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"{function!r} is not a function of age. {_SIGNATURE}") from None
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    if not arguments or any(argument.kind not in by_name for argument in arguments):
        raise InputError(f"The function of the law {name} must name its parameters. {_SIGNATURE}")
    return {argument.name: argument.default for argument in arguments}


def _start(
    name: str, parameters: tuple[Parameter, ...], defaults: dict[str, Any], given: object
) -> tuple[float, ...]:
    if not isinstance(given, Mapping):
        raise InputError(f"start holds {given!r}. Give values by name, as in {{'a': 0.001}}.")
    settings.check_names("start", given, list(defaults), name)
    values = defaults | dict(given)
    if missing := [each for each, value in values.items() if value is inspect.Parameter.empty]:
        raise InputError(
            f"The law {name} has no start for {', '.join(missing)}. Give defaults in the "
            f"function's signature, or start={{'{missing[0]}': ...}}."
        )
    return tuple(settings.checked_start(each, values[each.name]) for each in parameters)


def _check_use(draft: _FromFunction) -> None:
    trace = jax.make_jaxpr(lambda x, values: draft.evaluated(x, *values))
    traced = checks.traced(
        draft.name, "function", lambda: trace(np.ones(3), list(np.ones(len(draft.names))))
    )
    read = {v for step in traced.jaxpr.eqns for v in step.invars if isinstance(v, Var)}
    for name, variable in zip(draft.names, traced.jaxpr.invars[1:], strict=True):
        if variable not in read:
            raise InputError(f"The law {draft.name} never uses its parameter {name}. Remove it.")


@lru_cache(maxsize=64)
def _checked(made: _FromFunction) -> Law:
    for start in made.given_starts:
        checks.check_values(made, start)
    return made
