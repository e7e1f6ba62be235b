"""A Dask client whose workers are checked, and whose losses are explained."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from jaxmort.errors import InputError
from jaxmort.runtime.devices import piece_on
from jaxmort.version import code_digest

_PATIENCE = 2.0  # seconds between looks at whether any worker is left
_RESUME = "A run that streams to a file keeps its finished pieces: repeat it to resume."


class Remote:
    def __init__(self, client: Any) -> None:
        if not hasattr(client, "nthreads"):
            raise InputError(f"client is {client!r}. Give a distributed.Client, or none.")
        self.client, self.checked = client, set[str]()

    def at_once(self) -> int:
        """How many tasks keep the workers busy. Any that have joined are checked."""
        with self._explaining():
            threads = self.client.nthreads()
            if joined := sorted(threads.keys() - self.checked):
                found = self.client.run(_digest_by_value(), workers=joined, on_error="ignore")
                for address, digest in found.items():
                    _check(f"The Dask worker {address}", digest, code_digest())
                self.checked.update(found)
        return 3 * max(sum(threads.values()), 2)

    def piece(self, device: str, piece: int) -> int:
        """The curves in a piece for the widest worker's devices, where a CPU's has so many."""
        self.at_once()
        with self._explaining():
            return max(self.client.run(piece_on, device, piece).values(), default=piece)

    def submit(self, function: Callable[[Any], Any], item: Any) -> Any:
        with self._explaining():
            return self.client.submit(_checked_call, code_digest(), function, item, pure=False)

    def result(self, future: Any) -> Any:
        had_workers = True
        while True:
            with self._explaining():
                with suppress(TimeoutError):
                    return future.result(_PATIENCE)
                has_workers = bool(self.client.nthreads())
            if had_workers and not has_workers:
                warnings.warn(
                    f"The Dask cluster has no worker. The run goes on when one joins. {_RESUME}",
                    stacklevel=1,
                )
            had_workers = has_workers

    def cancel(self, futures: Iterable[Any]) -> None:
        for future in futures if self.client.status == "running" else ():
            with suppress(OSError):
                future.cancel()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise ConnectionError(
                "Every Dask worker that took one of the pieces died, perhaps for want of memory. "
                f"Give them more, and start them with --nthreads 1. {_RESUME}"
            ) from error
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise ConnectionError(
                f"The Dask scheduler was lost, or dropped the work. Start it again. {_RESUME}"
            ) from error


def _digest_by_value() -> Callable[[], str]:
    """A local function travels whole, so it also runs where jaxmort is old or absent."""

    def digest() -> str:
        try:
            from jaxmort.version import code_digest as theirs
        except ImportError:
            return "an older one, or none"
        return theirs()

    return digest


def _checked_call(wanted: str, function: Callable[[Any], Any], item: Any) -> Any:
    """A worker may join, and take a task, before the next check."""
    _check("A Dask worker", code_digest(), wanted)
    return function(item)


def _check(worker: str, found: str, wanted: str) -> None:
    if found != wanted:
        raise InputError(
            f"{worker} has another jaxmort ({found}) than this process ({wanted}), so its rows "
            f"could differ. Install the same one on every worker, and restart them. {_RESUME}"
        )
