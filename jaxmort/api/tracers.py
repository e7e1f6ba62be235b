"""Results compute on the host, and would fail obscurely on a value that JAX is tracing."""

from collections.abc import Callable
from functools import wraps
from inspect import isfunction
from typing import TypeVar

import jax

from jaxmort.errors import InputError

Class = TypeVar("Class", bound=type)


def refusing_tracers(cls: Class) -> Class:
    for name, method in list(vars(cls).items()):
        if isfunction(method) and not name.startswith("_"):
            setattr(cls, name, _guarded(method))
    return cls


def _guarded(method: Callable[..., object]) -> Callable[..., object]:
    @wraps(method)
    def checked(self: object, /, *arguments: object, **named: object) -> object:
        given = jax.tree.leaves((arguments, [*named.values()]))
        if any(isinstance(each, jax.core.Tracer) for each in given):
            raise InputError(
                f"{method.__name__} was given a value that JAX is tracing, but it takes plain "
                "numbers. Under jit, grad or vmap, use differentiable() for a fit as a "
                "function of its data, or jaxmort.log_likelihood for one of its parameters."
            )
        return method(self, *arguments, **named)

    return checked
