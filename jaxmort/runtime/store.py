"""Keeping executables between runs, which saves tracing as well as compiling.

An entry is machine code, so the folder must be as private as the user's programs are. Any fault in
reading or writing one only costs a compilation.
"""

import hashlib
import io
import os
import pickle
import platform
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import platformdirs
from jax.experimental import serialize_executable
from jaxtyping import PyTree

from jaxmort.version import code_digest

_MOST_FILES = 400
_TRACED = ("jax", "jaxlib", "equinox", "blackjax", "optax", "jaxopt")
"""The packages whose code can end up in a kernel."""
_OWN_CODE = ("jaxmort", "jax", "jaxlib", "equinox", "numpy", "builtins", "copyreg")


def folder() -> Path | None:
    named = os.environ.get("JAXMORT_CACHE")
    if named is None:
        return platformdirs.user_cache_path("jaxmort", appauthor=False)
    return Path(named).expanduser() if named else None


def entry_for(description: object, devices: tuple[jax.Device, ...]) -> Path | None:
    """The file of the executable so described, or None if it must not be kept."""
    if (home := folder()) is None:
        return None
    if os.path.exists(home) and not _is_private(home.stat()):
        warnings.warn(
            f"Compiled code is not kept in {home}, as others can write to it. Make it yours "
            "alone (chmod 700), or name another folder in JAXMORT_CACHE.",
            stacklevel=1,
        )
        return None
    text = io.BytesIO()
    try:
        hardware = [(each.id, each.device_kind, each.client.platform_version) for each in devices]
        _OwnCodeOnly(text).dump((description, hardware, os.environ.get("XLA_FLAGS")))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return home / f"{hashlib.sha256(_installation() + text.getvalue()).hexdigest()[:40]}.kernel"


class Stored(NamedTuple):
    code: bytes
    structure: Any
    shapes: list[tuple[tuple[int, ...], Any]]

    @property
    def outputs(self) -> PyTree:
        return self.structure.unflatten([jax.ShapeDtypeStruct(*each) for each in self.shapes])

    def loaded(self, arguments: tuple, devices: tuple[jax.Device, ...]) -> jax.stages.Compiled:
        inputs = jax.tree.structure((arguments, {}))
        return serialize_executable.deserialize_and_load(
            self.code, inputs, self.structure, backend=devices[0].client, execution_devices=devices
        )


def read(entry: Path) -> Stored | None:
    with suppress(Exception), entry.open("rb") as stream:
        private, content = _is_private(os.fstat(stream.fileno())), stream.read()
        if private and hashlib.sha256(content[32:]).digest() == content[:32]:
            return Stored(*pickle.loads(content[32:]))
    return None


def save(entry: Path, lowered: jax.stages.Lowered, compiled: jax.stages.Compiled) -> None:
    # JAX loads LAPACK while it lowers, so a call to it would crash a run that skips lowering.
    # An executable that came from JAX's own cache may no longer hold its object code.
    if jax.config.values["jax_compilation_cache_dir"] or "lapack" in lowered.as_text():
        return
    with suppress(Exception):
        code, _, outputs = serialize_executable.serialize(compiled)
        # The structure of an Equinox module does not survive pickling.
        if pickle.loads(pickle.dumps(outputs)) != outputs:
            return
        shapes = [(each.shape, each.dtype) for each in jax.tree.leaves(lowered.out_info)]
        content = pickle.dumps((code, outputs, shapes))
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        _write_whole(entry, hashlib.sha256(content).digest() + content)
        kept = sorted(entry.parent.glob("*.kernel"), key=lambda path: path.stat().st_mtime)
        for path in kept[:-_MOST_FILES]:
            path.unlink()


def _write_whole(entry: Path, content: bytes) -> None:
    descriptor, name = tempfile.mkstemp(".kernel", dir=entry.parent)
    try:
        with open(descriptor, "wb") as stream:
            stream.write(content)
        os.replace(name, entry)
    finally:
        Path(name).unlink(missing_ok=True)


def _is_private(facts: os.stat_result) -> bool:
    """Windows has no such bits, and a user's profile is private there."""
    return sys.platform == "win32" or (facts.st_uid == os.getuid() and not facts.st_mode & 0o022)


class _OwnCodeOnly(pickle.Pickler):
    """Pickle names a class or function without its code, so a user's could change unnoticed."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.fast = True  # or equal descriptions differ by which of their parts are one object

    def reducer_override(self, value: object) -> Any:
        module = getattr(value, "__module__", None) or "builtins"
        if callable(value) and module.partition(".")[0] not in _OWN_CODE:
            raise pickle.PicklingError(module)
        return NotImplemented


@cache
def _installation() -> bytes:
    """All that an executable depends on besides its own description."""
    versions = sys.version, *map(_version, _TRACED)
    return repr((versions, _processor(), code_digest())).encode()


def _version(package: str) -> str | None:
    """Without importing it, which would take longer than loading a kernel."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.node()} {platform.machine()}"
