"""Compiled functions over blocks of rows. Shapes are fixed, so any batch size reuses the code."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxmort import collector
from jaxmort.runtime.compiling import lower
from jaxmort.runtime.executables import Executable, executable_for
from jaxmort.runtime.later import Padding, fetch, results_of, send, sent_once
from jaxmort.runtime.notice import compiling
from jaxmort.tracing import for_card, own_settings, traced_scale

Count = Int[Array, ""]
"""How many of a block's rows are real."""

TRACES: Counter[str] = Counter()
"""How often each kernel has been traced and compiled."""

Arguments = ParamSpec("Arguments")
Results = TypeVar("Results")

_in_chain: ContextVar[bool] = ContextVar("in_chain", default=False)


class Kernel:
    """Wraps `function(rows, count, **options)`, to be called as `kernel(rows, block, **options)`.

    Every array in `rows` has one entry per row. The function sees `block` rows at a time, of which
    the first `count` are real. Options are hashable and static. It runs in float64 whatever the
    host program uses, and results come back as NumPy arrays, since JAX's would decay to float32.
    """

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self.function = function
        self._lock = threading.Lock()

    def __call__(self, rows: PyTree, block: int, **options: Hashable) -> Any:
        results = self.later(rows, block, **options)
        return results if _in_chain.get() else fetch(results)

    def prepare(self, rows: PyTree, block: int, **options: Hashable) -> bool:
        """Start to compile it for rows like these, without waiting. True while that goes on."""
        return not self._executable(send(rows, block), Padding.of(rows, block), options).ready

    def later(self, rows: PyTree, block: int, **options: Hashable) -> Any:
        """The results as `Later` arrays, for another kernel or for `fetch`."""
        padding, rows = Padding.of(rows, block), send(rows, block)
        return results_of(self._executable(rows, padding, options), rows)

    def _executable(
        self, rows: PyTree, padding: Padding, options: dict[str, Hashable]
    ) -> Executable:
        (leaves, structure), (devices, scale) = jax.tree.flatten(rows), padding.place
        shapes = tuple(((padding.size, *leaf.shape[1:]), leaf.dtype) for leaf in leaves)
        form = (structure, shapes, scale, *sorted(options.items()))
        name = self.function.__module__, self.function.__qualname__

        def lowered(quick: bool) -> jax.stages.Lowered:
            abstract = jax.tree.unflatten(
                structure, [jax.ShapeDtypeStruct(*each) for each in shapes]
            )
            # A user's function is traced again here, and must still be what its key says.
            for part in jax.tree.leaves((abstract, options), is_leaf=_may_change):
                if _may_change(part):
                    part.confirm()
            TRACES[self.function.__name__] += 1
            # Quick code has no vector instructions to fill, and a small job no rows to fill them.
            chosen = options | {"lanes": 1} if quick and "lanes" in options else options
            with compiling(), collector.paused(), own_settings(), traced_scale(scale):
                return lower(partial(self.function, **chosen), (abstract, counts), devices)

        counts = np.zeros(len(devices), np.int64)
        with self._lock:  # or every thread would compile its own copy
            key = self, form, devices
            return executable_for(key, (name, form), (rows, counts), devices, lowered)


def chained(steps: Callable[Arguments, Results]) -> Callable[Arguments, Results]:
    """For a function that only hands the results of kernels on to other kernels, and returns them.

    Each kernel is then traced while those before it still compile, the arguments are sent to the
    devices once, and the results come back in one trip.
    """

    @wraps(steps)
    def run(*arguments: Arguments.args, **named: Arguments.kwargs) -> Results:
        token = _in_chain.set(True)
        try:
            with sent_once(arguments):
                results = steps(*arguments, **named)
        finally:
            _in_chain.reset(token)
        return results if _in_chain.get() else fetch(results)

    return run


def _may_change(part: object) -> bool:
    return hasattr(part, "confirm")


def take_rows(rows: PyTree, index: np.ndarray | Array | slice | tuple | int | None) -> PyTree:
    return jax.tree.map(lambda array: array[index], rows)


def stack_rows(parts: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def map_rows(
    function: Callable[..., PyTree],
    rows: tuple[PyTree, ...],
    count: Count,
    lanes: int | None,
) -> PyTree:
    """`vmap(function)(*rows)` over the first `count` rows, in chunks that stay in the cache.

    `lanes=None` takes one row at a time, for a function that has lanes of its own. A card's chunks
    are wider by its scale.
    """
    total = len(jax.tree.leaves(rows)[0])
    size = min((lanes or 1) * traced_scale.value, total)
    if size == total > 1 and for_card():
        return jax.vmap(jax.jit(function))(*rows)
    # JAX transforms a finished trace far sooner than it does each call of `jax.numpy`.
    mapped = jax.jit(jax.vmap(jax.jit(function)) if size > 1 else function)

    def chunk(i: Array | int) -> PyTree:
        if size == 1:
            return jax.tree.map(lambda a: a[None], mapped(*take_rows(rows, i)))
        return mapped(
            *jax.tree.map(lambda a: jax.lax.dynamic_slice_in_dim(a, i * size, size), rows)
        )

    if total == 1:  # a loop would copy the row, which may hold a million lives
        return chunk(0)

    def store(i: Array, results: PyTree) -> PyTree:
        return jax.tree.map(
            lambda a, b: jax.lax.dynamic_update_slice_in_dim(a, b, i * size, 0), results, chunk(i)
        )

    shapes = jax.eval_shape(chunk, 0)
    empty = jax.tree.map(lambda a: jnp.zeros((total, *a.shape[1:]), a.dtype), shapes)
    return jax.lax.fori_loop(0, (count + size - 1) // size, store, empty)
