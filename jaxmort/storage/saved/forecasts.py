"""A forecast's projections, to an archive and back. They lie beside their fit."""

from collections.abc import Mapping

import numpy as np

from jaxmort.storage.saved.archive import Archive, Arrays, Manifest
from jaxmort.surfaces.forecasts.basis import Basis
from jaxmort.surfaces.forecasts.closing import Whole
from jaxmort.surfaces.forecasts.outlook import Outlook, Settings
from jaxmort.surfaces.forecasts.predictor import ByAge, ByCohort, ByYear, Noise, Predictor
from jaxmort.surfaces.forecasts.projection import Projection

_NOISES: dict[str, type[Noise]] = {"year": ByYear, "cohort": ByCohort, "age": ByAge}
_NUMBERS = ("years", "modelled", "filling", "offset")


def encode_outlook(outlook: Outlook) -> tuple[Manifest, Arrays]:
    described, arrays = list[Manifest | None](), Arrays()
    for at, projection in enumerate(outlook.projections):
        own, numbers = _encoded(projection) if projection else (None, {})
        described.append(own)
        arrays |= {f"forecast/{at}/{name}": array for name, array in numbers.items()}
    saved = {**outlook.settings._asdict(), "old_age": outlook.basis.old_age._asdict()}
    saved |= {"only_years": outlook.only_years} if outlook.only_years else {}
    return {"forecast": saved | {"projections": described}}, arrays


def decode_outlook(archive: Archive, basis: Basis) -> Outlook:
    saved = archive.manifest["forecast"]
    settings = Settings(**{name: saved[name] for name in Settings._fields})
    if archive.manifest["format"] == 2:  # it holds the settings alone
        return Outlook.of_future(basis, settings)
    settings.check()
    projections = tuple(
        _decoded(each, archive.under(f"forecast/{at}"), settings.horizon) if each else None
        for at, each in enumerate(saved["projections"])
    )
    return Outlook(basis, settings, projections, tuple(saved.get("only_years", ())) or None)


def _encoded(projection: Projection) -> tuple[Manifest, Arrays]:
    arrays = {name: getattr(projection, name) for name in _NUMBERS}
    arrays["central"], noise = projection.predictor.central, []
    for number, each in enumerate(projection.predictor.noise):
        fields = each._asdict()
        numbers = {name: part for name, part in fields.items() if isinstance(part, np.ndarray)}
        arrays |= {f"noise/{number}/{name}": part for name, part in numbers.items()}
        over = next(name for name, kind in _NOISES.items() if isinstance(each, kind))
        noise.append(
            {"over": over} | {name: fields[name] for name in fields if name not in numbers}
        )
    if projection.tables:
        arrays |= {f"tables/{name}": part for name, part in projection.tables._asdict().items()}
    remarks = [[text, float(age)] for text, age in projection.remarks]
    notes = {"remarks": remarks, "closing": list(projection.closing)}
    return {"noise": noise, "reliable": projection.reliable, **notes}, arrays


def _decoded(saved: Manifest, arrays: Arrays, horizon: int) -> Projection:
    noise = []
    for number, described in enumerate(saved["noise"]):
        fields = described | _under(arrays, f"noise/{number}/")
        noise.append(_NOISES[fields.pop("over")](**fields))
    tables = _under(arrays, "tables/")
    years, modelled, filling, offset = (arrays[name] for name in _NUMBERS)
    return Projection(
        *(years, horizon, Predictor(arrays["central"], tuple(noise)), modelled, filling, offset),
        tables=Whole(**tables) if tables else None,
        remarks=tuple((text, age) for text, age in saved["remarks"]),
        closing=(saved["closing"][0], saved["closing"][1]),
        reliable=saved["reliable"],
    )


def _under(arrays: Mapping[str, np.ndarray], prefix: str) -> Arrays:
    return {n.removeprefix(prefix): each for n, each in arrays.items() if n.startswith(prefix)}
