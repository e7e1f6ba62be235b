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
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxmort.version import code_digest

_MOST_FILES = 400
_OWN_CODE = ("jaxmort", "jax", "jaxlib", "equinox", "numpy", "builtins", "copyreg")

_folder = Path(named) if (named := os.environ.get("JAXMORT_CACHE")) else None


def keep_in(folder: Path | None) -> None:
    global _folder
    _folder = folder


def entry_for(description: object, devices: tuple[jax.Device, ...]) -> Path | None:
    """The file of the executable so described, or None if it must not be kept."""
    if _folder is None:
        return None
    if _folder.exists() and not _is_private(_folder.stat()):
        warnings.warn(
            f"Compiled code is not kept in {_folder}, as others can write to it. Make it yours "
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
    return _folder / f"{hashlib.sha256(_installation() + text.getvalue()).hexdigest()[:40]}.kernel"


def load(
    entry: Path, arguments: tuple, devices: tuple[jax.Device, ...]
) -> jax.stages.Compiled | None:
    try:
        with entry.open("rb") as stream:
            private, content = _is_private(os.fstat(stream.fileno())), stream.read()
        if not private or hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        code, outputs = pickle.loads(content[32:])
        inputs = jax.tree.structure((arguments, {}))
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=devices[0].client, execution_devices=devices
        )
    except Exception:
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
        content = pickle.dumps((code, outputs))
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

    def reducer_override(self, value: object) -> Any:
        module = getattr(value, "__module__", None) or "builtins"
        if callable(value) and module.partition(".")[0] not in _OWN_CODE:
            raise pickle.PicklingError(module)
        return NotImplemented


@cache
def _installation() -> bytes:
    """All that an executable depends on besides its own description."""
    versions = sys.version, jax.__version__, jaxlib.__version__, equinox.__version__
    return repr((versions, _processor(), code_digest())).encode()


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.node()} {platform.machine()}"
