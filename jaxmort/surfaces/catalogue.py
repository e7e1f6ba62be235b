"""The built-in surfaces."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.errors import InputError
from jaxmort.surfaces.declaration import Surface, Term
from jaxmort.surfaces.fitted import SurfaceModel
from jaxmort.surfaces.li_lee import LiLee
from jaxmort.surfaces.pspline import PSplineSurface
from jaxmort.surfaces.trend import Trend


def _cohort(centred: int) -> Term:
    return Term("g", "cohort", centred=centred)


_LEVEL, _INDEX = Term("a", "age"), Term("k", "year", times="b", centred=1)
_LINE = Term("k1", "year"), Term("k2", "year", times=lambda x: x - x.mean())
_BEND = Term("k3", "year", times=lambda x: (x - x.mean()) ** 2 - x.var())
_PLAT = (
    _LEVEL,
    Term("k1", "year", centred=1),
    Term("k2", "year", times=lambda x: x.mean() - x, centred=1),
)
_YOUNG = Term("k3", "year", times=lambda x: np.maximum(x.mean() - x, 0), centred=1)

SURFACES: dict[str, SurfaceModel] = {
    model.name: model
    for model in (
        Surface("lee-carter", [_LEVEL, _INDEX]),
        Surface("renshaw-haberman", [_LEVEL, _INDEX, _cohort(1)]),
        Surface("apc", [_LEVEL, Term("k", "year", centred=1), _cohort(2)]),
        Surface("cbd", _LINE),
        Surface("m6", [*_LINE, _cohort(2)]),
        Surface("m7", [*_LINE, _BEND, _cohort(3)]),
        Surface("plat-old-age", [*_PLAT, _cohort(3)]),
        Surface("plat", [*_PLAT, _YOUNG, _cohort(3)]),
        LiLee(),
        PSplineSurface(),
        Trend(),
    )
}
_SHORT = {"lc": "lee-carter", "rh": "renshaw-haberman", "p-spline-surface": "p-spline"}


def surface_named(model: object) -> SurfaceModel | None:
    name = re.sub(r"[\s_]+", "-", model.strip().lower()) if isinstance(model, str) else ""
    return model if isinstance(model, SurfaceModel) else SURFACES.get(_SHORT.get(name, name))


def resolved(model: object, **options: Any) -> SurfaceModel:
    found: Any = surface_named(model)
    if found is None:
        raise InputError(f"{model!r} is no surface. Choose from: {', '.join(SURFACES)}.")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - set(found.takes):
        takers = ", ".join(each.name for each in SURFACES.values() if name in each.takes)
        raise InputError(f"{found.name} takes no {name}. It is for: {takers}.")
    return replace(found, **given) if given else found
