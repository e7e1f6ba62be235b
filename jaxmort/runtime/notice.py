"""A line that says why nothing seems to happen, in a terminal or a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from itertools import count
from typing import Any

silenced: ContextVar[bool] = ContextVar("silenced", default=False)
"""Set by a caller that shows progress itself."""

_TEXT = "jaxmort is compiling, which takes some seconds the first time: step {}"
_PATIENCE = 2.0
_showing, _steps = threading.Lock(), count(1)


@contextmanager
def compiling() -> Iterator[None]:
    watched = _shell() or (sys.stderr is not None and sys.stderr.isatty())
    if not watched or silenced.get() or not _showing.acquire(blocking=False):
        yield
        return
    text = _TEXT.format(next(_steps))
    try:
        _show(text, "")
        yield
    finally:
        _showing.release()
        _show("", text)


def notebook_progress() -> Callable[[int, int], None]:
    """Counts what is done in a notebook, once that has taken a while."""
    began = time.monotonic()

    def report(done: int, total: int) -> None:
        if _shell() and not silenced.get() and time.monotonic() - began > _PATIENCE:
            _show(f"jaxmort has done {done:,} of {total:,}" * (done < total), "")

    return report


def _show(text: str, before: str) -> None:
    if shell := _shell():
        _output_of_cell(shell.execution_count).update({"text/plain": text}, raw=True)
    else:
        print(text or f"\r{' ' * len(before)}\r", end="", file=sys.stderr, flush=True)


def _shell() -> Any:
    ipython = "ipykernel" in sys.modules and sys.modules.get("IPython")
    return ipython and ipython.get_ipython()


@lru_cache(1)
def _output_of_cell(_: int) -> Any:
    """One that is rewritten in place, so that a saved notebook keeps none of it."""
    return sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)
