"""Arrays that stay on the devices, and may not have been computed yet.

A kernel takes them as it takes NumPy's. So a chain of kernels is traced while its first ones still
compile, and nothing crosses to the host until `fetch`. Other layers never see one: they use
`kernel.chained`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Int, PyTree

from jaxmort.runtime.compiling import sharding_of
from jaxmort.runtime.devices import Placement, placement
from jaxmort.runtime.executables import Executable
from jaxmort.tracing import own_settings

Tree = TypeVar("Tree")


class Padding(NamedTuple):
    """`total` rows in chunks of `block` for each device, dealt out in turn."""

    total: int
    block: int
    place: Placement

    @classmethod
    def of(cls, rows: object, block: int) -> "Padding":
        total, place = jax.tree.leaves(rows)[0].shape[0], placement()
        if place.wide:
            # Each size is compiled anew, and padding is sent and fetched, so there are three.
            each, sizes = -(-total // len(place.devices)), (block // 64, block // 8)
            block = next((size for size in sizes if size >= each), block)
        return cls(total, block, place)

    @property
    def size(self) -> int:
        return self.block * len(self.place.devices)

    @property
    def positions(self) -> Int[np.ndarray, " total"] | slice:
        """Where each row lies in the joined chunks."""
        if (devices := len(self.place.devices)) == 1:
            return slice(self.total)
        chunk, row = np.divmod(np.arange(self.total), self.size)
        return chunk * self.size + row % devices * self.block + row // devices

    def counts(self) -> Int[np.ndarray, "chunks devices"]:
        devices = len(self.place.devices)
        rows = np.minimum(self.total - np.arange(0, self.total, self.size), self.size)
        return (rows[:, None] + devices - 1 - np.arange(devices)) // devices

    def sent(self, arrays: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        """Each chunk of each array. Padding repeats the last row."""
        source = np.full(self.total + -self.total % self.size, self.total - 1)
        source[self.positions] = np.arange(self.total)
        if len(source) > self.total or len(self.place.devices) > 1:
            arrays = [array.take(source, axis=0) for array in arrays]
        firsts = range(0, len(source), self.size)
        return self.put([[array[i : i + self.size] for array in arrays] for i in firsts])

    def put(self, arrays: Tree) -> Tree:
        if not self.place.wide:
            return arrays
        with own_settings():
            return jax.device_put(arrays, sharding_of(self.place.devices))


class Source:
    """Where some arrays come from: the host, or a call of an executable."""

    def __init__(self, padding: Padding, executable: Executable | None = None) -> None:
        self.padding, self.executable = padding, executable
        self.arguments: PyTree = None
        self.chunks: list[list[np.ndarray]] = []
        self.fetched: dict[int, np.ndarray] = {}

    def waits_for(self) -> list["Source"]:
        return [each.source for each in jax.tree.leaves(self.arguments) if not each.source.chunks]

    def run(self) -> None:
        waiting = [self]
        while waiting:  # a chain may be too long for recursion
            if earlier := waiting[-1].waits_for():
                waiting += dict.fromkeys(earlier)
            else:
                waiting.pop()._launch()

    def _launch(self) -> None:
        if self.chunks or not self.executable:
            return
        leaves, structure = jax.tree.flatten(self.arguments)
        results = []
        for chunk, counts in enumerate(self.padding.put(list(self.padding.counts()))):
            rows = jax.tree.unflatten(
                structure, [each.source.chunks[chunk][each.index] for each in leaves]
            )
            results.append(jax.tree.leaves(self.executable(rows, counts)))
        self.chunks, self.arguments = results, None


class Later:
    """One array with a first axis of rows."""

    def __init__(self, source: Source, index: int, like: np.ndarray | jax.ShapeDtypeStruct) -> None:
        self.source, self.index = source, index
        self.shape, self.dtype = (source.padding.total, *like.shape[1:]), like.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(fetch(self), dtype, copy=copy)


class _Unchanging(NamedTuple):
    array: np.ndarray
    """It is held so that no other takes its id."""
    copies: dict[Padding, Later]


_unchanging: ContextVar[dict[int, _Unchanging] | None] = ContextVar("unchanging", default=None)


@contextmanager
def sent_once(arrays: PyTree) -> Iterator[None]:
    """Meanwhile these arrays do not change, so all kernels share one copy on the devices."""
    added = {id(array): _Unchanging(array, {}) for array in jax.tree.leaves(arrays)}
    token = _unchanging.set(added | (_unchanging.get() or {}))
    try:
        yield
    finally:
        _unchanging.reset(token)


def send(rows: Tree, block: int) -> Tree:
    """The same arrays, padded and on the devices, for a kernel with this block."""
    padding, (leaves, structure) = Padding.of(rows, block), jax.tree.flatten(rows)
    source, unchanging = Source(padding), _unchanging.get() or {}
    for at, leaf in enumerate(leaves):
        if isinstance(leaf, Later) and leaf.source.padding == padding:
            continue
        copies = unchanging[id(leaf)].copies if id(leaf) in unchanging else {}
        if padding not in copies:
            index = len(source.fetched)
            source.fetched[index] = np.asarray(leaf)
            copies[padding] = Later(source, index, leaf)
        leaves[at] = copies[padding]
    source.chunks = padding.sent(list(source.fetched.values()))
    return jax.tree.unflatten(structure, leaves)


def results_of(executable: Executable, rows: PyTree) -> PyTree:
    """What the executable gives for rows that were sent. It starts now if it can."""
    source = Source(jax.tree.leaves(rows)[0].source.padding, executable)
    source.arguments = rows
    if executable.ready and not source.waits_for():
        source.run()
    shapes, structure = jax.tree.flatten(executable.outputs)
    return jax.tree.unflatten(
        structure, [Later(source, index, like) for index, like in enumerate(shapes)]
    )


def fetch(tree: Tree) -> Tree:
    """NumPy's arrays in place of any `Later`, in one trip."""
    leaves = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, Later)]
    wanted = [leaf for leaf in leaves if leaf.index not in leaf.source.fetched]
    for source in dict.fromkeys(leaf.source for leaf in wanted):
        source.run()
    parts = [[chunk[leaf.index] for chunk in leaf.source.chunks] for leaf in wanted]
    for leaf, chunks in zip(wanted, jax.device_get(parts) if parts else [], strict=True):
        joined = chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
        leaf.source.fetched[leaf.index] = joined[leaf.source.padding.positions]
    return jax.tree.map(lambda a: a.source.fetched[a.index] if isinstance(a, Later) else a, tree)
