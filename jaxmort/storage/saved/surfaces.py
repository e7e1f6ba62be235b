"""Fitted surfaces, to an archive and back. They are plain numbers, so none needs its model."""

from typing import Any

import numpy as np

from jaxmort.engine.status import Status
from jaxmort.old_age import RULE_OF_FORMAT_2, Rule
from jaxmort.storage.saved.archive import Archive, Arrays, Manifest
from jaxmort.storage.saved.data import decode_data, encode_data
from jaxmort.surfaces.fitted import Fitted, Series, TensorErrors
from jaxmort.surfaces.forecasts import format_2
from jaxmort.surfaces.grid import Grid
from jaxmort.surfaces.state import SurfaceState

_OF_STATE = ("model", "formula", "jump_off")
_OF_FIT = ("link", "message", "smooth")
_TEXTS, _NUMBERS = ("name", "over", "times", "reverts"), ("at", "value", "root", "known")


def encode_surfaces(state: SurfaceState) -> tuple[Manifest, Arrays]:
    (data, arrays), surfaces = encode_data(state.data), []
    for at, fit in enumerate(state.fitted):
        own = {**fit.grid._asdict(), "eta": fit.eta, "n_params": np.array(fit.n_params, float)}
        for number, series in enumerate(fit.series):
            own |= {f"{number}/{name}": getattr(series, name) for name in _NUMBERS}
        if fit.tensor:
            own |= {f"tensor/{name}": each for name, each in fit.tensor._asdict().items()}
        arrays |= {f"surfaces/{at}/{name}": each for name, each in own.items()}
        terms = [{name: getattr(series, name) for name in _TEXTS} for series in fit.series]
        facts = {name: getattr(fit, name) for name in _OF_FIT}
        surfaces.append(facts | {"status": fit.status.name, "terms": terms, "shocks": fit.shocks})
    manifest = {name: getattr(state, name) for name in _OF_STATE} | {"curves": len(state.data)}
    manifest |= {"surfaces": surfaces, "notes": list(state.notes), "data": data}
    manifest["old_age"] = state.old_age._asdict()
    return manifest, arrays


def old_age_of(saved: Manifest) -> Rule:
    return Rule(**saved["old_age"]) if "old_age" in saved else RULE_OF_FORMAT_2


def decode_surfaces(archive: Archive) -> SurfaceState:
    def fitted(at: int, saved: Manifest) -> Fitted:
        own: dict[str, Any] = archive.under(f"surfaces/{at}")
        grid = Grid(*(own[name] for name in Grid._fields))
        series = tuple(
            Series(**{n: term[n] for n in _TEXTS}, **{n: own[f"{number}/{n}"] for n in _NUMBERS})
            for number, term in enumerate(saved["terms"])
        )
        eta = archive.array(f"surfaces/{at}/eta", len(grid.age), len(grid.year))
        facts = {name: saved[name] for name in _OF_FIT}
        if tensor := archive.under(f"surfaces/{at}/tensor"):
            facts["tensor"] = TensorErrors(**tensor)
        facts["status"] = Status[saved["status"]]
        facts["shocks"] = tuple(saved["shocks"]) if "shocks" in saved else format_2.shocks(grid)
        return Fitted(grid, n_params=float(own["n_params"]), eta=eta, series=series, **facts)

    manifest = archive.manifest
    return SurfaceState(
        decode_data(archive),
        fitted=tuple(fitted(*each) for each in enumerate(manifest["surfaces"])),
        notes=tuple(manifest["notes"]),
        old_age=old_age_of(manifest),
        **{name: manifest[name] for name in _OF_STATE},
    )
