"""The folder in which an unfinished run keeps its pieces, and joining them into the output."""

import hashlib
import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from jaxmort.errors import InputError
from jaxmort.storage.files import replacing
from jaxmort.storage.tables import WRITERS, write_text

_MANIFEST, _PIECE = "_run.json", "size of piece"
_PART = re.compile(r"(\d{6,})-([0-9a-f]{32})(?:-([0-9a-f]{16}))?\.parquet")
_LEFT_BY_A_KILL = re.compile(r"\..*\.[0-9a-f]{8}\.partial")


@contextmanager
def sole_writer(out: Path) -> Iterator[None]:
    """The system frees the lock of a killed run."""
    target = Path(os.path.realpath(out))
    path = target.with_name(f".{target.name[:200]}.lock")
    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing {out}. Wait for it to end, or choose another output."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write beside {out}: {error.strerror}. Choose another folder."
        ) from error
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


def earlier_piece(out: Path) -> int | None:
    """The curves in each piece of an unfinished run. `Parts` reports a damaged record of it."""
    try:
        return max(int(_manifest(_folder_of(out))[_PIECE]), 1)
    except (OSError, ValueError, TypeError, KeyError):
        return None


def _folder_of(out: Path) -> Path:
    return out.with_name(f"{out.name}.parts")


def _manifest(folder: Path) -> dict[str, str]:
    return dict(json.loads((folder / _MANIFEST).read_text("utf-8")))


class Parts:
    """A piece is a Parquet file named by its number, the digest of its data and its checksum."""

    def __init__(self, out: Path, identity: dict[str, str], piece: int, restart: bool) -> None:
        self.out, self.identity = out, identity | {_PIECE: str(piece)}
        self.folder = _folder_of(out)
        if restart:
            self._discard()
        names = (_PART.fullmatch(path.name) for path in self.folder.glob("*.parquet"))
        self.digests = {int(name[1]): (name[2], name[3]) for name in names if name}
        if self.digests:
            try:
                earlier = _manifest(self.folder)
            except (OSError, ValueError, TypeError):
                self._refuse(f"{_MANIFEST} is missing or damaged")
            for name, value in self.identity.items():
                if earlier.get(name) != value:
                    self._refuse(f"{name} differed")

    def finished(self, number: int, digest: str) -> pd.DataFrame | None:
        """The piece's rows, if they are here and whole."""
        if number not in self.digests:
            return None
        if self.digests[number][0] != digest:
            self._refuse("weights or data differed")
        return pd.read_parquet(self._path(number)) if self._is_whole(number) else None

    def confirm(self, stored: pd.DataFrame, again: pd.DataFrame) -> None:
        """Refuse unless the first curves, fitted again, come out as they did."""
        before = stored["objective"][: len(again)]
        if not np.allclose(before, again["objective"], rtol=1e-6, atol=0, equal_nan=True):
            self._refuse("own functions gave other results")

    def add(self, number: int, digest: str, frame: pd.DataFrame) -> None:
        if not self.digests:
            try:
                self.folder.mkdir(exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot make the folder {self.folder}: {error.strerror}. Check the free "
                    "space, or choose another output."
                ) from error
            with replacing(self.folder / _MANIFEST) as stream:
                stream.write(json.dumps(self.identity, indent=1).encode())
        if number in self.digests:
            self._path(number).unlink(missing_ok=True)
        content = io.BytesIO()
        WRITERS[".parquet"](frame, content)
        self.digests[number] = digest, _checksum(content.getvalue())
        with replacing(self._path(number)) as stream:
            stream.write(content.getvalue())

    def join(self, count: int) -> pd.DataFrame:
        """Write the output, remove the folder, and give the first piece's rows."""
        if len(self.digests) != count:
            self._refuse("data were longer")
        for number in range(count):
            if not self._is_whole(number):
                raise InputError(
                    f"{self._path(number)} was changed during the run. Repeat the run, and that "
                    "piece is fitted again."
                )
        paths = [self._path(number) for number in range(count)]
        schema, suffix = _common_schema(paths), self.out.suffix.lower()
        with replacing(self.out) as stream:
            if suffix == ".parquet":
                with pq.ParquetWriter(stream, schema) as writer:
                    for table in _tables(paths, schema):
                        writer.write_table(table)
            else:
                for number, table in enumerate(_tables(paths, schema)):
                    frame = table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
                    write_text(frame, stream, "," if suffix == ".csv" else "\t", number == 0)
        first = pd.read_parquet(paths[0])
        self._discard()
        return first

    def _path(self, number: int) -> Path:
        return self.folder / "{:06d}-{}-{}.parquet".format(number, *self.digests[number])

    def _is_whole(self, number: int) -> bool:
        path = self._path(number)
        return path.is_file() and _checksum(path.read_bytes()) == self.digests[number][1]

    def _discard(self) -> None:
        # Only files of our own making: the folder's name might be one that the user chose too.
        for path in self.folder.glob("*"):
            if _PART.fullmatch(path.name) or _LEFT_BY_A_KILL.fullmatch(path.name):
                path.unlink()
        with suppress(OSError):
            (self.folder / _MANIFEST).unlink(missing_ok=True)
            self.folder.rmdir()

    def _refuse(self, why: str) -> NoReturn:
        raise InputError(
            f"{self.folder} holds an unfinished run whose {why}. Repeat that run to finish it, "
            "choose another output, or discard it with --restart (restart=True)."
        )


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _common_schema(paths: list[Path]) -> pa.Schema:
    """A spline's pieces differ in their number of knots, and the widest has every column."""
    schemas: list[pa.Schema] = []
    for schema in map(pq.read_schema, paths):
        if not any(schema.equals(known) for known in schemas):
            schemas.append(schema)
    widest, fields = max(schemas, key=len), []
    for name in widest.names:
        kinds = [pa.schema([each.field(name)]) for each in schemas if name in each.names]
        try:
            fields.append(pa.unify_schemas(kinds, promote_options="permissive").field(0))
        except pa.ArrowException:
            fields.append(pa.field(name, pa.string()))
    common = pa.schema(fields)
    # pandas' notes on its types hold only if no type was widened.
    return widest if common.equals(widest) else common


def _tables(paths: list[Path], schema: pa.Schema) -> Iterator[pa.Table]:
    for path in paths:
        table = pq.ParquetFile(path).read()
        columns = (
            table[name] if name in table.schema.names else pa.nulls(len(table))
            for name in schema.names
        )
        yield pa.table(list(columns), names=schema.names).cast(schema)
