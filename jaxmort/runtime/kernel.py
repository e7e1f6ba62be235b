"""Compiled functions over blocks of rows. Shapes are fixed, so any batch size reuses the code."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxmort.runtime import store
from jaxmort.runtime.compiling import compile_for, lower
from jaxmort.runtime.devices import placement
from jaxmort.tracing import own_settings

TRACES: Counter[str] = Counter()
"""How often each kernel has been traced and compiled."""

_MOST_KEPT = 64


class Kernel:
    """Wraps `function(rows, count, **options)`, to be called as `kernel(rows, block, **options)`.

    Every array in `rows` has one entry per row. The function sees `block` rows at a time, of which
    the first `count` are real. Options are hashable and static. It runs in float64 whatever the
    host program uses, and results come back as NumPy arrays, since JAX's would decay to float32.
    """

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self.function = function
        self._compiled: OrderedDict[Hashable, Callable[..., PyTree]] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, rows: PyTree, block: int, **options: Hashable) -> Any:
        total, devices = len(jax.tree.leaves(rows)[0]), placement().devices
        size, parts = block * len(devices), []
        for first in range(0, total, size):
            count = min(size, total - first)
            padded = np.minimum(np.arange(first, first + size), total - 1)
            index = slice(first, first + size) if count == size else padded
            chosen = rows if total == size else take_rows(rows, index)
            arguments = chosen, np.clip(count - block * np.arange(len(devices)), 0, block)
            with own_settings():
                result = self._executable(arguments, options, devices)(*arguments)
                parts.append(jax.tree.map(lambda array, n=count: np.asarray(array)[:n], result))
        return parts[0] if len(parts) == 1 else stack_rows(parts)

    def _executable(self, arguments: tuple, options: dict, devices: tuple) -> Callable[..., PyTree]:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        description = (structure, shapes, *sorted(options.items()))
        key = (description, devices)
        with self._lock:  # or every thread would compile its own copy
            if key not in self._compiled:
                name = self.function.__module__, self.function.__qualname__
                entry = store.entry_for((name, description), devices)
                kept = store.load(entry, arguments, devices) if entry else None
                self._compiled[key] = kept or self._compile(arguments, options, devices, entry)
                if len(self._compiled) > _MOST_KEPT:
                    self._compiled.popitem(last=False)
            self._compiled.move_to_end(key)
            return self._compiled[key]

    def _compile(
        self, arguments: tuple, options: dict, devices: tuple, entry: Path | None
    ) -> jax.stages.Compiled:
        # A user's function is traced again here, and must still be what its key says.
        for part in jax.tree.leaves((arguments, options), is_leaf=_may_change):
            if _may_change(part):
                part.confirm()
        TRACES[self.function.__name__] += 1
        lowered = lower(partial(self.function, **options), arguments, devices)
        compiled = compile_for(lowered, devices[0].platform)
        if entry:
            store.save(entry, lowered, compiled)
        return compiled


def _may_change(part: object) -> bool:
    return hasattr(part, "confirm")


def take_rows(rows: PyTree, index: np.ndarray | Array | slice | int) -> PyTree:
    return jax.tree.map(lambda array: array[index], rows)


def stack_rows(parts: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def map_rows(
    function: Callable[..., PyTree],
    rows: tuple[PyTree, ...],
    count: Int[Array, ""],
    lanes: int | None,
) -> PyTree:
    """`vmap(function)(*rows)` over the first `count` rows, in chunks that stay in the cache.

    `lanes=None` takes one row at a time, for a function that has lanes of its own.
    """
    total = len(jax.tree.leaves(rows)[0])
    size = min(lanes or 1, total)
    mapped = jax.jit(jax.vmap(function) if lanes else function)

    def chunk(i: Array | int) -> PyTree:
        if not lanes:
            return jax.tree.map(lambda a: a[None], mapped(*take_rows(rows, i)))
        return mapped(
            *jax.tree.map(lambda a: jax.lax.dynamic_slice_in_dim(a, i * size, size), rows)
        )

    def store(i: Array, results: PyTree) -> PyTree:
        return jax.tree.map(
            lambda a, b: jax.lax.dynamic_update_slice_in_dim(a, b, i * size, 0), results, chunk(i)
        )

    shapes = jax.eval_shape(chunk, 0)
    empty = jax.tree.map(lambda a: jnp.zeros((total, *a.shape[1:]), a.dtype), shapes)
    return jax.lax.fori_loop(0, (count + size - 1) // size, store, empty)
