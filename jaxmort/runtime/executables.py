"""Which code runs a kernel: from memory, from the user's cache, or compiled in the background.

Quick code compiles in a third of the time, and runs two to six times slower. A small job starts on
it, and a kernel is compiled in full once it has run about as long as that takes.
"""

import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass

import jax
from jaxtyping import PyTree

from jaxmort.choices import check_choice
from jaxmort.runtime import store
from jaxmort.runtime.compiling import compile_for
from jaxmort.runtime.devices import cores
from jaxmort.runtime.notice import compiling
from jaxmort.tracing import own_settings

SMALL_JOB = 32
_PATIENCE = 3.0  # seconds
# Each takes some hundreds of memory maps, and Linux aborts a process that needs over 65,530.
_MOST_KEPT = 128

_curves: ContextVar[int] = ContextVar("curves", default=1)
_kept: OrderedDict[Hashable, "Executable"] = OrderedDict()
_kept_lock = threading.Lock()
_compilers = ThreadPoolExecutor(cores(), thread_name_prefix="jaxmort-compiler")


@dataclass
class Executable:
    outputs: PyTree
    """Their shapes, which are known before it is compiled."""
    compiled: Future[jax.stages.Compiled]
    quick: bool
    stored: bool = False
    seconds_run: float = 0.0

    @property
    def ready(self) -> bool:
        return self.compiled.done()

    def __call__(self, *arguments: PyTree) -> PyTree:
        with nullcontext() if self.ready or self.stored else compiling():
            compiled = self.compiled.result()
        started = time.perf_counter()
        with own_settings():
            results = compiled(*arguments)
        if self.quick:
            jax.block_until_ready(results)
            self.seconds_run += time.perf_counter() - started
        return results


@contextmanager
def job_of(curves: int) -> Iterator[None]:
    token = _curves.set(max(curves, _curves.get()))
    try:
        yield
    finally:
        _curves.reset(token)


def in_full() -> AbstractContextManager[None]:
    """For work that is never a small job, however few its curves."""
    return job_of(SMALL_JOB + 1)


def executable_for(
    key: Hashable,
    description: object,
    arguments: tuple,
    devices: tuple[jax.Device, ...],
    lowering: Callable[[bool], jax.stages.Lowered],
) -> Executable:
    """`key` names it in this process, and `description` in any."""
    held = _kept.get(key)
    quick = devices[0].platform == "cpu" and _quick_will_do(held)
    failed = held and held.ready and held.compiled.exception()
    if not held or failed or (held.quick and not quick):
        held = _built(description, arguments, devices, lowering, quick)
    with _kept_lock:
        _kept[key] = held
        _kept.move_to_end(key)
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    return held


def _quick_will_do(held: Executable | None) -> bool:
    asked = os.environ.get("JAXMORT_COMPILE") or "auto"
    check_choice("JAXMORT_COMPILE", asked, ("auto", "quick", "full"))
    outgrown = _curves.get() > SMALL_JOB or (held is not None and held.seconds_run > _PATIENCE)
    return asked == "quick" or (asked == "auto" and not outgrown)


def _built(
    description: object,
    arguments: tuple,
    devices: tuple[jax.Device, ...],
    lowering: Callable[[bool], jax.stages.Lowered],
    quick: bool,
) -> Executable:
    entries = {each: store.entry_for((description, each), devices) for each in (False, quick)}

    def compiled(lowered: jax.stages.Lowered, quick: bool) -> jax.stages.Compiled:
        with own_settings():
            done = compile_for(lowered, devices[0].platform, quick)
        if entry := entries[quick]:
            store.save(entry, lowered, done)
        return done

    def loaded(stored: store.Stored, quick: bool) -> jax.stages.Compiled:
        with suppress(Exception), own_settings():
            return stored.loaded(arguments, devices)
        return compiled(lowering(quick), quick)

    for tier, entry in entries.items():
        if entry and (stored := store.read(entry)):
            loading = _compilers.submit(copy_context().run, loaded, stored, tier)
            return Executable(stored.outputs, loading, tier, stored=True)
    lowered = lowering(quick)
    return Executable(lowered.out_info, _compilers.submit(compiled, lowered, quick), quick)
