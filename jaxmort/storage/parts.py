"""The folder in which an unfinished run keeps its pieces, and joining them into the output."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jaxmort.errors import InputError
from jaxmort.storage.files import replacing
from jaxmort.storage.tables import write, write_text

_MANIFEST = "_run.json"
_PART = re.compile(r"(\d{6,})-([0-9a-f]{32})\.parquet")
_LEFT_BY_A_KILL = re.compile(r"\..*\.[0-9a-f]{8}\.partial")


class Parts:
    """A piece is a Parquet file named by its number and the digest of its data."""

    def __init__(self, out: Path, identity: dict[str, str], restart: bool) -> None:
        self.out, self.identity = out, identity
        self.folder = out.with_name(f"{out.name}.parts")
        if restart:
            self._discard()
        names = (_PART.fullmatch(path.name) for path in self.folder.glob("*.parquet"))
        self.digests = {int(name[1]): name[2] for name in names if name}
        if self.digests:
            try:
                earlier = dict(json.loads((self.folder / _MANIFEST).read_text("utf-8")))
            except (OSError, ValueError, TypeError):
                self._refuse(f"{_MANIFEST} is missing or damaged")
            for name, value in identity.items():
                if earlier.get(name) != value:
                    self._refuse(f"{name} differed")

    def finished(self, number: int, digest: str) -> pd.DataFrame | None:
        """The piece's rows, if they are here and can be read."""
        if number not in self.digests:
            return None
        if self.digests[number] != digest:
            self._refuse("data differed")
        try:
            return pd.read_parquet(self._path(number))
        except (OSError, ValueError):
            return None

    def confirm(self, stored: pd.DataFrame, again: pd.DataFrame) -> None:
        """Refuse unless the first curves, fitted again, come out as they did."""
        before = stored["objective"][: len(again)]
        if not np.allclose(before, again["objective"], rtol=1e-6, atol=0, equal_nan=True):
            self._refuse("model, loss or weights gave other results")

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
        self.digests[number] = digest
        write(frame, self._path(number))

    def join(self, count: int) -> pd.DataFrame:
        """Write the output, remove the folder, and give the first piece's rows."""
        if len(self.digests) != count:
            self._refuse("data were longer")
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
        return self.folder / f"{number:06d}-{self.digests[number]}.parquet"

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
