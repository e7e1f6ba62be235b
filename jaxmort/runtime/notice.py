"""A line that says why nothing seems to happen, in a terminal or a notebook."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

silenced: ContextVar[bool] = ContextVar("silenced", default=False)
"""Set by a caller that shows progress itself."""

_TEXT = "jaxmort is compiling, which takes some seconds the first time: step {}"
_showing, _steps = threading.Lock(), count(1)


@contextmanager
def compiling() -> Iterator[None]:
    in_notebook = "ipykernel" in sys.modules
    stream = sys.stdout if in_notebook else sys.stderr
    watched = stream is not None and (in_notebook or stream.isatty()) and not silenced.get()
    if not watched or not _showing.acquire(blocking=False):
        yield
        return
    text = _TEXT.format(next(_steps))
    try:
        print(text, end="", file=stream, flush=True)
        yield
    finally:
        _showing.release()
        print("\r" + " " * len(text), end="\r", file=stream, flush=True)
