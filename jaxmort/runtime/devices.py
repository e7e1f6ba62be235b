"""Where kernels run: the chosen devices, and the size of chunk that suits them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import jax

from jaxmort.choices import DEVICES, check_choice
from jaxmort.errors import InputError

_ACCELERATOR_SCALE = 32

_chosen: ContextVar[str] = ContextVar("device", default="auto")


class Placement(NamedTuple):
    devices: tuple[jax.Device, ...]
    """A call's rows are sharded over them."""
    scale: int
    """The factor on a block's rows. A CPU wants blocks that fit its cache, a GPU wide ones."""


def placement() -> Placement:
    kind = _chosen.get()
    devices = tuple(jax.local_devices(backend=None if kind == "auto" else kind))
    return Placement(devices, 1 if devices[0].platform == "cpu" else _ACCELERATOR_SCALE)


@contextmanager
def running_on(device: str) -> Iterator[None]:
    check_choice("device", device, DEVICES)
    token = _chosen.set(device)
    try:
        try:
            placement()
        except RuntimeError:
            raise InputError(
                f"JAX finds no {device.upper()} on this machine. For an NVIDIA card, install its "
                "driver and jaxmort's extra: pip install '.[cuda]'. Or use the device 'auto'."
            ) from None
        yield
    finally:
        _chosen.reset(token)
