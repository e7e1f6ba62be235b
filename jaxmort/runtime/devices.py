"""Where kernels run: the chosen devices, and the size of block that suits them."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import entry_points
from typing import NamedTuple

import jax

from jaxmort.choices import DEVICES, check_choice
from jaxmort.errors import InputError

_MOST_SCALE, _MOST_ROWS = 512, 2**13
_MOST_THREADS_FOR_A_CARD = 16
"""They share out the host's part of the blocks, but each holds much of the card's memory."""
BYTES_PER_SCALE = 2**26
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
        """Whether these are cards. Inside a kernel, ask `tracing.for_card` instead."""
        return self.scale > 1

    @property
    def threads(self) -> int:
        """The blocks that are worked on at once."""
        return min(cores(), _MOST_THREADS_FOR_A_CARD) if self.wide else cores()

    def rows(self, most: int) -> int:
        """Those of one device's block, where a CPU's has `most`."""
        return min(most * self.scale, max(most, _MOST_ROWS))

    def curves(self, most: int) -> int:
        """Those of a block over all the devices."""
        return self.rows(most) * len(self.devices)


_chosen: ContextVar[Placement | None] = ContextVar("placement", default=None)


def placement() -> Placement:
    return _chosen.get() or placement_for("auto", large=False)


def placement_for(device: str, large: bool) -> Placement:
    """`large` is whether the work is enough for `auto` to take a card."""
    check_choice("device", device, DEVICES)
    failure = _failure_to_start()
    if device == "auto" and not large:
        with suppress(RuntimeError):  # JAX_PLATFORMS may rule the CPU out
            return _on("cpu")
    try:
        place = _on(None if device == "auto" else device)
    except RuntimeError as error:
        raise InputError(_why_missing(device, failure or str(error))) from error
    if failure and device == "auto":
        warnings.warn(f"This runs on the CPU. {_why_missing('gpu', failure)}", stacklevel=1)
    return place


@cache
def _failure_to_start() -> str:
    """JAX tells only its first caller why a driver did not start, and then goes on without it."""
    try:
        jax.devices()
    except RuntimeError as error:
        return str(error)
    return ""


def _why_missing(device: str, reason: str) -> str:
    if platforms := jax.config.values["jax_platforms"]:
        return (
            f"JAX has no {device.upper()} to use, with JAX_PLATFORMS set to '{platforms}'. Unset "
            f"that, or choose another device. JAX says: {reason}"
        )
    if "initialize" in reason or entry_points(group="jax_plugins"):
        return (
            "JAX's GPU support is installed, but it did not start. Check that nvidia-smi shows a "
            "card, that CUDA_VISIBLE_DEVICES does not hide it, and that its driver is new enough "
            f"for JAX's version of CUDA. Or use the device 'cpu'. JAX says: {reason}"
        )
    return (
        f"JAX finds no {device.upper()} on this machine. For an NVIDIA card, install its driver "
        "and jaxmort's extra: pip install '.[cuda]'. Or use the device 'auto'."
    )


def piece_on(device: str, piece: int) -> int:
    """The curves in a piece of a long run, where a CPU's has so many. It fills every card."""
    place = placement_for(device, large=True)
    return place.curves(piece) if place.wide else piece


def if_present(device: str) -> str:
    """The device for further work on a result, which may come from another machine's card."""
    return "auto" if device == "gpu" and not placement_for("auto", large=True).wide else device


def _on(backend: str | None) -> Placement:
    devices = tuple(jax.local_devices(backend=backend))
    if devices[0].platform == "cpu":
        return Placement(devices, 1)
    memory = min((each.memory_stats() or {}).get("bytes_limit", 2**32) for each in devices)
    return Placement(devices, scale_for(memory))


def scale_for(memory: int) -> int:
    return min(1 << max((memory // BYTES_PER_SCALE).bit_length() - 1, 1), _MOST_SCALE)


@contextmanager
def running_on(device: str, large: bool) -> Iterator[None]:
    token = _chosen.set(placement_for(device, large))
    try:
        yield
    finally:
        _chosen.reset(token)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
