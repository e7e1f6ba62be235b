"""The settings under which jaxmort runs JAX, and a key for what a user's function computes."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax

from jaxmort.errors import InputError

traced_scale = jax.make_user_context(1)
"""How many times a CPU's rows the kernel that is being traced takes at once. JAX keeps the traces
for each value apart."""


def for_card() -> bool:
    """Whether the kernel that is being traced is a GPU's, where each turn of a loop is launched."""
    return traced_scale.value > 1


@contextmanager
def own_settings() -> Iterator[None]:
    """Whatever the host program has chosen. NaN is how a search learns of a bad step."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def fingerprint(function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of the function's operations and constants, the same in every process."""
    with own_settings():
        # A new function, or JAX would answer from its memory of the last trace.
        lowered = jax.jit(lambda *given: function(*given)).lower(*arguments)
    return hashlib.sha256(f"{lowered.out_tree}{lowered.as_text()}".encode()).hexdigest()[:32]


def changed_since(what: str) -> InputError:
    return InputError(
        f"{what} no longer computes what it did when the fit began: a variable that it reads has "
        "changed. Restore the variable, or fit again. To keep several fits, bind each value, as "
        "a function that makes the function does."
    )
