"""Compiled functions over blocks of rows. Shapes are fixed, so any batch size reuses the code."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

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
        total = len(jax.tree.leaves(rows)[0])
        parts = [self._run(rows, first, block, total, options) for first in range(0, total, block)]
        return parts[0] if len(parts) == 1 else stack_rows(parts)

    def _run(self, rows: PyTree, first: int, block: int, total: int, options: dict) -> PyTree:
        count = min(block, total - first)
        index = slice(first, first + block)
        padded = np.minimum(np.arange(first, first + block), total - 1)
        arguments = take_rows(rows, index if count == block else padded), np.int64(count)
        with jax.enable_x64(True):
            result = self._executable(arguments, options)(*arguments)
            return jax.tree.map(lambda array: np.asarray(array)[:count], result)

    def _executable(self, arguments: tuple[PyTree, ...], options: dict) -> Callable[..., PyTree]:
        leaves, structure = jax.tree.flatten(arguments)
        key = (structure, *((leaf.shape, leaf.dtype) for leaf in leaves), *sorted(options.items()))
        with self._lock:  # or every thread would compile its own copy
            if key not in self._compiled:
                TRACES[self.function.__name__] += 1
                jitted = jax.jit(lambda rows, count: self.function(rows, count, **options))
                self._compiled[key] = jitted.lower(*arguments).compile()
                if len(self._compiled) > _MOST_KEPT:
                    self._compiled.popitem(last=False)
            self._compiled.move_to_end(key)
            return self._compiled[key]


def take_rows(rows: PyTree, index: np.ndarray | Array | slice | int) -> PyTree:
    return jax.tree.map(lambda array: array[index], rows)


def stack_rows(parts: list[PyTree]) -> PyTree:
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
