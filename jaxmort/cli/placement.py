"""The flags that say where to fit: on which device, and on which cluster."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import click

from jaxmort import choices
from jaxmort.cli.output import show
from jaxmort.errors import InputError

_OPTIONS = (
    click.option(
        "--device",
        type=click.Choice(choices.DEVICES),
        default="auto",
        help="Where to compute.  [default: a GPU, if there is one and the job is large]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Fit on this Dask scheduler's workers."),
)


@dataclass(frozen=True)
class Place:
    device: str
    scheduler: str | None

    @contextmanager
    def keywords(self) -> Iterator[dict[str, Any]]:
        """The arguments of `fit`, for as long as the cluster is needed."""
        if self.scheduler is None:
            yield {"device": self.device}
            return
        with _connect(self.scheduler) as client:
            if not client.nthreads():
                show(f"Waiting for a worker to join {self.scheduler} ...", err=True)
            yield {"device": self.device, "client": client}


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install '.[dask]'.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None


def placement_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which gets them as one `place`."""

    @functools.wraps(command)
    def with_place(device: str, scheduler: str | None, **given: Any) -> Any:
        return command(place=Place(device, scheduler), **given)

    return functools.reduce(lambda inner, add: add(inner), reversed(_OPTIONS), with_place)
