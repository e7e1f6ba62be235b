"""Paths, folders and archives to documents, whose bytes are read on demand and within limits."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path, PurePath
from typing import IO, Any

from jaxmort.errors import InputError
from jaxmort.io import limits

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_TEXTS = (".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".xml", ".parquet")
_SUFFIXES = (*_TEXTS, ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_STEP = 2**24


@dataclass(frozen=True)
class Document:
    """A file, on disk or in an archive. `path` is the file on disk that holds it."""

    name: str
    path: Path | None
    open: Callable[[], IO[bytes]]
    size: int = 0

    def content(self) -> bytes:
        """The bytes, decompressed."""
        limits.check(self.name, self.size, "bytes")
        with unpacking(self.name), self.open() as stream:
            content = b"".join(_parts(self.name, stream))
            for magic, module in _COMPRESSIONS.items():
                if content.startswith(magic):
                    with import_module(module).open(io.BytesIO(content)) as inner:
                        return b"".join(_parts(f"{self.name}, unpacked,", inner))
        return content


def unpacked_stream(path: Path) -> IO[bytes]:
    with unpacking(str(path)):
        return import_module("gzip").open(path) if path.suffix.lower() == ".gz" else path.open("rb")


def stem_of(name: str) -> str:
    path = PurePath(name)
    return PurePath(path.stem).stem if path.suffix.lower() in PACKED_SUFFIXES else path.stem


def _parts(name: str, stream: IO[Any]) -> Iterator[Any]:
    size = 0
    while part := stream.read(_STEP):
        size += len(part)
        limits.check(name, size, "bytes")
        yield part


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    """Decoders fail in many ways on damaged input, a Rust panic among them. All mean the same."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit, ImportError, Warning):
        raise
    except PermissionError:
        raise InputError(f"{name} may not be read. Check its permissions.") from None
    except BaseException as error:
        detail = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(
            f"{name} cannot be read ({detail}). It is damaged, cut short or locked with a "
            "password: download or save it again."
        ) from None


def on_disk(path: Path) -> Document:
    try:
        size = path.stat().st_size
    except (OSError, ValueError):
        remedy = "Download it first." if str(path).startswith("http") else "Check the name."
        raise InputError(f"{str(path)[:300]} does not exist. {remedy}") from None
    return Document(str(path), path, lambda: path.open("rb"), size)


def in_stream(stream: IO[Any]) -> Document:
    """An open file, of text or of bytes. It is read to its end and left open."""
    name = str(getattr(stream, "name", "the stream"))
    with unpacking(name):
        content = b"".join(
            part.encode() if isinstance(part, str) else part for part in _parts(name, stream)
        )
    return Document(name, None, partial(io.BytesIO, content), len(content))


def in_folder(folder: Path) -> list[Document]:
    documents = []
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        paths = (Path(root, name) for name in sorted(names) if _is_data(name, ".zip"))
        documents += [on_disk(path) for path in paths if path.is_file()]
        limits.check(str(folder), len(documents), "files")
    return documents


def in_archive(document: Document, content: bytes) -> list[Document] | None:
    """The data files in a zip archive; None if the archive is a workbook."""
    import zipfile

    with unpacking(document.name):
        archive = zipfile.ZipFile(io.BytesIO(content))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None
    limits.check(document.name, len(archive.infolist()), "files")
    return [
        Document(
            f"{document.name}/{member.filename}",
            document.path,
            partial(archive.open, member),
            member.file_size,
        )
        for member in sorted(archive.infolist(), key=lambda member: member.filename)
        if _is_data(PurePath(member.filename).name)
    ]


def _is_data(name: str, *also: str) -> bool:
    lower = name.lower()
    for suffix in PACKED_SUFFIXES:
        lower = lower.removesuffix(suffix)
    return lower.endswith(_SUFFIXES + also) and not name.startswith((".", "~$"))
