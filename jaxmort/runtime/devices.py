"""Where kernels run: the chosen devices, and the size of block that suits them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple

import jax

from jaxmort.choices import DEVICES, check_choice
from jaxmort.errors import InputError

_FEWEST_FOR_A_CARD = 256
_MOST_SCALE = 64
BYTES_PER_SCALE = 2**29
"""Of a card's memory: several times what a CPU's block of any model takes."""

# JAX would take three quarters of each card at its first use.
if not any(name.startswith("XLA_") and "MEM_FRACTION" in name for name in os.environ):
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


class Placement(NamedTuple):
    devices: tuple[jax.Device, ...]
    """A call's rows are dealt out to them."""
    scale: int
    """The factor on a block's rows. A CPU wants blocks that fit its cache, a card wide ones."""

    @property
    def wide(self) -> bool:
        """On a card all rows run side by side, and the host drives any loop of unknown length."""
        return self.scale > 1

    @property
    def breadth(self) -> int:
        """How many of a CPU's blocks make one here."""
        return self.scale * len(self.devices)


_chosen: ContextVar[Placement | None] = ContextVar("placement", default=None)


def placement() -> Placement:
    return _chosen.get() or placement_for("auto", curves=1)


def placement_for(device: str, curves: float) -> Placement:
    check_choice("device", device, DEVICES)
    if device == "auto" and curves < _FEWEST_FOR_A_CARD:
        with suppress(RuntimeError):  # JAX_PLATFORMS may rule the CPU out
            return _on("cpu")
    try:
        return _on(None if device == "auto" else device)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {device.upper()} on this machine. For an NVIDIA card, install its "
            "driver and jaxmort's extra: pip install '.[cuda]'. Or use the device 'auto'."
        ) from None


def breadth_of(device: str) -> int:
    """That for a long run, whose pieces should each fill every card once."""
    place = placement_for(device, curves=_FEWEST_FOR_A_CARD)
    return place.breadth if place.wide else 1


def _on(backend: str | None) -> Placement:
    devices = tuple(jax.local_devices(backend=backend))
    if devices[0].platform == "cpu":
        return Placement(devices, 1)
    memory = min((each.memory_stats() or {}).get("bytes_limit", 2**32) for each in devices)
    return Placement(devices, scale_for(memory))


def scale_for(memory: int) -> int:
    return min(1 << max((memory // BYTES_PER_SCALE).bit_length() - 1, 1), _MOST_SCALE)


@contextmanager
def running_on(device: str, curves: float) -> Iterator[None]:
    token = _chosen.set(placement_for(device, curves))
    try:
        yield
    finally:
        _chosen.reset(token)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
