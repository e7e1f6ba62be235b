"""Writing a file so that it is either whole or not there, and never one of the inputs."""

import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from jaxmort.errors import InputError

FileName = str | os.PathLike[str]

SAVED = ".jaxmort"
STREAMED = (".csv", ".tsv", ".parquet")
PAGES = (".html", ".htm")
PICTURES = (".png", ".svg", ".pdf")


def checked_output(path: FileName, suffixes: Collection[str]) -> Path:
    """The path, once its extension is known and its folder exists."""
    out = Path(path).expanduser()
    if out.suffix.lower() not in suffixes:
        choice = "one of " if len(suffixes) > 1 else ""
        raise InputError(f"'{out}' must end in {choice}{', '.join(suffixes)}.")
    if not out.parent.is_dir():
        raise InputError(f"The folder '{out.parent}' does not exist. Create it first.")
    return out


def saved_file(names: Sequence[str]) -> Path | None:
    """The file of saved fits that the command was given as DATA, if it was given one."""
    saved = [Path(name) for name in names if name.lower().endswith(SAVED)]
    if saved and len(names) > 1:
        raise InputError(f"{saved[0]} holds saved fits, which cannot be joined. Give it alone.")
    return saved[0] if saved else None


def refuse_overwriting(out: Path, inputs: Iterable[FileName]) -> None:
    if out.exists() and any(os.path.exists(path) and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is one of the input files. Choose another name for the output.")


@contextmanager
def replacing(out: Path) -> Iterator[BinaryIO]:
    """A stream to a hidden file that takes the name `out` once it is whole and on the disk.

    A failure leaves any earlier file as it was. Only a kill leaves the hidden `.partial` behind.
    """
    target = Path(os.path.realpath(out))
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(f"{out} is not a file that may be replaced. Choose another name.")
    partial = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.partial")
    try:
        try:
            with partial.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, partial)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {out}: {error.strerror or error}. Check the free space and the "
            "folder's permissions. Any earlier file of that name is unchanged."
        ) from error
