"""The container of saved fits: a zip archive of one JSON manifest and named arrays of numbers."""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxmort.errors import InputError
from jaxmort.storage.files import SAVED, FileName, checked_output, replacing
from jaxmort.version import __version__

FORMAT = 3
_MANIFEST = "manifest.json"
_CONTENT = "jaxmort fits"
_MOST_BYTES = 2**33

Arrays = dict[str, np.ndarray]
Manifest = dict[str, Any]
Encoded = tuple[Manifest, Arrays]


@dataclass(frozen=True)
class Archive:
    path: Path
    manifest: Manifest
    arrays: Arrays

    def array(self, name: str, *shape: int) -> np.ndarray:
        if self.arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {self.arrays[name].shape}, not {shape}")
        return self.arrays[name]

    def under(self, folder: str) -> Arrays:
        prefix = f"{folder}/"
        return {n.removeprefix(prefix): a for n, a in self.arrays.items() if n.startswith(prefix)}


def write_result(path: FileName, manifest: Manifest, arrays: Arrays) -> None:
    out = checked_output(path, [SAVED])
    head = {"content": _CONTENT, "format": FORMAT, "jaxmort": __version__}
    text = json.dumps({**head, **manifest, "arrays": list(arrays)}, indent=1, allow_nan=False)
    with (
        replacing(out) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        # Members opened this way carry no date, so the same fits give the same bytes.
        with archive.open(_MANIFEST, "w") as member:
            member.write(text.encode())
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


@contextmanager
def opened(name: FileName) -> Iterator[Archive]:
    """The file's content. Whatever fault its decoding meets is reported as damage."""
    path = Path(name).expanduser()
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    with stream, as_damage(path), zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise InputError(f"{path} unpacks to more than 8 GiB. Save the fits in parts.")
        manifest = json.loads(archive.read(_MANIFEST))
        _check_format(path, manifest)
        arrays = {each: _numbers(archive.read(f"{each}.npy")) for each in manifest["arrays"]}
        yield Archive(path, _migrated(manifest), arrays)


@contextmanager
def as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:150]
        detail = f"it lacks {detail}" if isinstance(error, KeyError) else detail
        raise InputError(
            f"{path} is damaged, cut short, or not a file of saved fits "
            f"({detail or type(error).__name__}). Copy it again, or fit and save again."
        ) from error


def _check_format(path: Path, manifest: Manifest) -> None:
    if manifest["content"] != _CONTENT or not manifest["format"] >= 1:
        raise ValueError("its manifest is not jaxmort's")
    if manifest["format"] > FORMAT:
        raise InputError(
            f"{path} is in format {manifest['format']}, from a newer jaxmort "
            f"({manifest.get('jaxmort')}). This one ({__version__}) reads formats up to {FORMAT}. "
            "Upgrade jaxmort."
        )


def _migrated(manifest: Manifest) -> Manifest:
    """Format 1 had no names for the rules that it took for granted."""
    if manifest["format"] == 1:
        manifest["options"] |= {"infant_rate": "mean", "keep_zeros": False, "uncertainty": "scaled"}
    return manifest


def _numbers(content: bytes) -> np.ndarray:
    array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    if array.dtype.kind not in "bif":
        raise ValueError(f"an array holds {array.dtype}, not numbers")
    return array.astype(array.dtype.newbyteorder("="), copy=False)
