"""A forecast's projections, to an archive and back. They lie beside their fit."""

from collections.abc import Mapping

import numpy as np

from jaxmort.storage.saved.archive import Archive, Arrays, Manifest
from jaxmort.surfaces.forecasts.basis import Basis
from jaxmort.surfaces.forecasts.closing import Whole
from jaxmort.surfaces.forecasts.lingering import Lingering
from jaxmort.surfaces.forecasts.long_term import LongTermRate
from jaxmort.surfaces.forecasts.outlook import Outlook
from jaxmort.surfaces.forecasts.predictor import ByAge, ByCohort, ByYear, Noise, Predictor
from jaxmort.surfaces.forecasts.projection import Projection
from jaxmort.surfaces.forecasts.settings import Settings

_NOISES: dict[str, type[Noise]] = {"year": ByYear, "cohort": ByCohort, "age": ByAge}
_NUMBERS = ("years", "modelled", "filling", "offset")


def encode_outlook(outlook: Outlook) -> tuple[Manifest, Arrays]:
    described, arrays = list[Manifest | None](), Arrays()
    for at, projection in enumerate(outlook.projections):
        own, numbers = _encoded(projection) if projection else (None, {})
        described.append(own)
        arrays |= {f"forecast/{at}/{name}": array for name, array in numbers.items()}
    saved = {**_encoded_settings(outlook.settings), "old_age": outlook.basis.old_age._asdict()}
    saved |= {"only_years": outlook.only_years} if outlook.only_years else {}
    return {"forecast": saved | {"projections": described}}, arrays


def decode_outlook(archive: Archive, basis: Basis) -> Outlook:
    saved = archive.manifest["forecast"]
    settings = _decoded_settings(saved)
    if archive.manifest["format"] == 2:  # it holds the settings alone
        return Outlook.of_future(basis, settings)
    projections = tuple(
        _decoded(each, archive.under(f"forecast/{at}"), settings.horizon) if each else None
        for at, each in enumerate(saved["projections"])
    )
    return Outlook(basis, settings, projections, tuple(saved.get("only_years", ())) or None)


def _encoded_settings(settings: Settings) -> Manifest:
    rate, half_life = settings.long_term_rate, settings.shock_half_life
    return settings._asdict() | {
        "long_term_rate": rate and rate._asdict(),
        "shock_half_life": "inf" if half_life == np.inf else half_life,
    }


def _decoded_settings(saved: Manifest) -> Settings:
    rate, half_life = saved.get("long_term_rate"), saved.get("shock_half_life")
    return Settings(
        **{name: saved[name] for name in ("horizon", "jump_off", "paths", "seed")},
        long_term_rate=rate and LongTermRate(tuple(rate["ages"]), tuple(rate["rates"])),
        shock_half_life=None if half_life is None else float(half_life),
        plain_limits=saved.get("plain_limits", True),
        adds_paths=saved.get("adds_paths", False),
    ).changed()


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
    if projection.lingering:
        arrays |= {f"lingering/{n}": part for n, part in projection.lingering._asdict().items()}
    arrays |= {} if projection.q_before is None else {"q_before": projection.q_before}
    remarks = [[text, float(age)] for text, age in projection.remarks]
    notes = {"remarks": remarks, "closing": list(projection.closing)}
    return {"noise": noise, "reliable": projection.reliable, **notes}, arrays


def _decoded(saved: Manifest, arrays: Arrays, horizon: int) -> Projection:
    noise = []
    for number, described in enumerate(saved["noise"]):
        fields = described | _under(arrays, f"noise/{number}/")
        noise.append(_NOISES[fields.pop("over")](**fields))
    tables, lingering = _under(arrays, "tables/"), _under(arrays, "lingering/")
    years, modelled, filling, offset = (arrays[name] for name in _NUMBERS)
    return Projection(
        *(years, horizon, Predictor(arrays["central"], tuple(noise)), modelled, filling, offset),
        tables=Whole(**tables) if tables else None,
        remarks=tuple((text, age) for text, age in saved["remarks"]),
        closing=(saved["closing"][0], saved["closing"][1]),
        reliable=saved["reliable"],
        lingering=Lingering(**lingering) if lingering else None,
        q_before=arrays.get("q_before"),
    )


def _under(arrays: Mapping[str, np.ndarray], prefix: str) -> Arrays:
    return {n.removeprefix(prefix): each for n, each in arrays.items() if n.startswith(prefix)}
