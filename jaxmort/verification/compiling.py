"""Compiling for a short run: each function is called a few hundred times at most."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from jaxmort.tracing import own_settings

_LEAST_EFFORT: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
}


def quick_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` in float64, with results in NumPy and no effort spent on fast code."""

    @cache
    def jitted() -> Callable[..., Any]:
        return jax.jit(function, compiler_options=_known_options())

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with own_settings():
            return jax.tree.map(np.asarray, jitted()(*arguments))

    return call


@cache
def _known_options() -> dict[str, Any]:
    """XLA renames its options between versions."""

    def known(name: str) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile({name: _LEAST_EFFORT[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in _LEAST_EFFORT.items() if known(name)}
