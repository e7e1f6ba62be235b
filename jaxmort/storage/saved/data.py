"""The data in a saved fit, and their hash. Reading them needs no JAX."""

import hashlib
import json
from dataclasses import replace

import numpy as np

from jaxmort.data import Data, Lifetimes, Table, all_causes
from jaxmort.data.background import Background
from jaxmort.data.causes import Causes
from jaxmort.data.keys import Keys
from jaxmort.data.kinds import OF_TABLES
from jaxmort.errors import InputError
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.archive import Archive, Arrays, Manifest, opened


def encode_data(data: Data) -> tuple[Manifest, Arrays]:
    arrays = {f"data/{name}": column.astype(float) for name, column in data.columns.items()}
    if data.background:
        arrays |= {
            f"background/{n}": np.array(each) for n, each in data.background._asdict().items()
        }
    described = {"kind": data.kind, "sha256": digest(data), "notes": list(data.notes)}
    described |= {"without": data.without} if data.without else {}
    arrays = {"offsets": data.offsets.astype(np.int64), **arrays}
    return described | {"keys": encode_keys(data.keys)}, arrays


def decode_data(archive: Archive) -> Data:
    saved, count = archive.manifest["data"], archive.manifest["curves"]
    offsets = archive.array("offsets", count + 1)
    columns = {name: archive.array(f"data/{name}", offsets[-1]) for name in archive.under("data")}
    keys = decode_keys(saved["keys"], count)
    containers: dict[str, type[Data]] = {"lifetimes": Lifetimes, **dict.fromkeys(OF_TABLES, Table)}
    data = containers[saved["kind"]](saved["kind"], keys, offsets, columns, tuple(saved["notes"]))
    data = replace(data, without=tuple(saved.get("without", ())))
    if grid := archive.under("background"):
        ages, years, hazard, years_advance = (grid[name] for name in Background._fields)
        data = replace(data, background=Background(ages, years, hazard, bool(years_advance)))
    if digest(data) != saved["sha256"]:
        raise ValueError("the data do not match their hash")
    return data


def saved_data(path: FileName) -> Data:
    with opened(path) as archive:
        if archive.manifest.keys() & {"experience", "findings"}:
            raise InputError(f"{path} holds a table of results, and no data. Use jaxmort.load.")
        if summed := archive.manifest.get("combined"):
            data = decode_data(archive)
            return all_causes.summed(data, Causes.of(data.keys, len(data), **summed))
        return decode_data(archive)


def digest(data: Data) -> str:
    names = sorted(data.columns)
    head = json.dumps(
        [data.kind, encode_keys(data.keys), names], sort_keys=True, separators=(",", ":")
    )
    found = hashlib.sha256(head.encode() + data.offsets.astype("<i8").tobytes())
    for name in names:
        column = data.columns[name]
        found.update(np.where(np.isnan(column), np.nan, column).astype("<f8").tobytes())
    return found.hexdigest()


def encode_keys(keys: Keys) -> dict[str, list[object]]:
    return {name: [_key(value) for value in column] for name, column in keys.items()}


def decode_keys(saved: dict[str, list[object]], count: int) -> Keys:
    return {name: _key_column(values).reshape(count) for name, values in saved.items()}


def _key(value: object) -> object:
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    plain = isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
    return value if plain else str(value)


def _key_column(values: list[object]) -> np.ndarray:
    kinds = set(map(type, values))
    return np.array(values, object if str in kinds or len(kinds) > 1 else None)
