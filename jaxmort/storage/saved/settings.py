"""What was asked of a fit, as plain JSON. A user's own code is named there, never stored."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from jaxmort.data import Data
from jaxmort.engine.job import Job
from jaxmort.engine.options import Percentiles, Prior
from jaxmort.engine.weights import class_weights
from jaxmort.errors import InputError
from jaxmort.estimators.registry import ESTIMATORS, estimator_type
from jaxmort.families import registry
from jaxmort.models.base import Specification
from jaxmort.models.catalogue import resolve
from jaxmort.objectives.base import Objective
from jaxmort.objectives.losses import Loss, OwnLoss, own_loss
from jaxmort.storage.saved.archive import Archive

_CUSTOM = "custom"
_PLAIN = ("infant_rate", "keep_zeros", "uncertainty", "solver")


def encode_job(job: Job) -> dict[str, Any]:
    shares = job.percentiles
    options = {
        "fix": {name: float(value) for name, value in job.fix.items()},
        "bounds": {name: [_finite(end) for end in ends] for name, ends in job.bounds.items()},
        "start": {name: float(value) for name, value in job.start.items()},
        "weights": _tabulated(job) if callable(job.weights) else job.weights,
        "cells": job.test_cells
        if isinstance(job.test_cells, int | None)
        else [*map(_edge, job.test_cells)],
        "open_class": job.open_class if job.open_class is None else bool(job.open_class),
        "growth": job.growth,
        "knows_causes": job.knows_causes,
        **{name: getattr(job, name) for name in _PLAIN},
        "prior": job.prior and _encode_prior(job.prior),
        "percentiles": shares and [float(shares.lower), float(shares.upper), shares.rule],
    }
    return {
        "model": registry.family_of(job).saving.encode(),
        "method": job.method_name,
        "options": options,
    }


def decode_job(
    archive: Archive, data: Data, model: object, method: Loss | None, prior: Prior | None
) -> Job:
    """`model`, `method` and `prior` are the user's own code, where they gave it again."""
    options, path = archive.manifest["options"], archive.path
    weights, cells = options["weights"], options["cells"]
    if isinstance(weights, dict):
        weights = partial(np.interp, xp=weights["ages"], fp=weights["weights"])
    chosen = _decode_method(path, archive.manifest["method"], method)
    return Job(
        data,
        _decode_model(path, archive.manifest["model"], model),
        chosen,
        fix=options["fix"],
        bounds={name: (low, high) for name, (low, high) in options["bounds"].items()},
        start=options["start"],
        weights=weights,
        test_cells=tuple(map(float, cells)) if isinstance(cells, list) else cells,
        open_class=options["open_class"],
        growth=options.get("growth", False),
        knows_causes=options.get("knows_causes", False),
        prior=_decode_prior(path, options["prior"], prior),
        percentiles=Percentiles.of(options["percentiles"]),
        **{name: options[name] for name in _PLAIN},
        assessed_by=estimator_type(chosen).assessed_by,
    )


def _decode_model(path: Path, saved: dict[str, Any], given: object) -> Specification:
    if saved.get(_CUSTOM):
        if given is None:
            _ask_for(path, f"your own law, {saved['name']}", "model")
        return resolve(given)
    _refuse_unneeded(path, "model", given)
    for family in registry.FAMILIES:
        if (model := family.saving_type.decode(family.specification, saved)) is not None:
            return model
    raise unknown(path, "model", saved["name"])


def _decode_method(path: Path, saved: str, given: Loss | None) -> str | Objective:
    if saved == _CUSTOM:
        absent = _absent(path, "your own loss", "method")
        return OwnLoss(absent) if given is None else own_loss(given)
    _refuse_unneeded(path, "method", given)
    if saved not in ESTIMATORS:
        raise unknown(path, "method", saved)
    return saved


def _encode_prior(prior: Prior) -> dict[str, Any]:
    shape = prior.shape if isinstance(prior.shape, str | None) else _written(prior.shape)
    return {"alpha": float(prior.alpha), "beta": _finite(prior.beta), "shape": shape}


def _written(shape: Any) -> str:
    """A frozen distribution of SciPy's as the text that `Prior` takes."""
    from scipy import stats

    family: Any = getattr(shape, "dist", None)
    known = getattr(stats, str(getattr(family, "name", "")), None)
    if not isinstance(known, stats.rv_continuous) or type(known) is not type(family):
        return _CUSTOM
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, shape.args, strict=False)) | shape.kwds
    return f"{family.name}:{','.join(repr(float(given[name])) for name in names)}"


def _decode_prior(path: Path, saved: dict[str, Any] | None, given: object) -> Prior | None:
    if saved is None or saved["shape"] != _CUSTOM:
        _refuse_unneeded(path, "prior", given)
    if saved is None:
        return None
    if saved["shape"] != _CUSTOM:
        return Prior(saved["alpha"], saved["beta"] or math.inf, saved["shape"])
    if not isinstance(given, Prior):
        _ask_for(path, "your own prior density", "prior")
    return given


def _tabulated(job: Job) -> dict[str, list[float]]:
    ages, first = np.unique(job.data.columns["age"], return_index=True)
    weights = class_weights(job.weights, job.data.columns["age"])[first]
    return {"ages": ages.tolist(), "weights": weights.tolist()}


def _finite(value: float | None) -> float | None:
    return None if value is None or math.isinf(float(value)) else float(value)


def _edge(age: float) -> float | str:
    return age if math.isfinite(age) else str(age)


def _absent(path: Path, what: str, keyword: str) -> Callable[..., NoReturn]:
    return lambda *_: _ask_for(path, what, keyword)


def _ask_for(path: Path, what: str, keyword: str) -> NoReturn:
    raise InputError(
        f"{path} was fitted with {what}, and a saved file holds no code. In Python, give it as "
        f"you did to fit: jaxmort.load(path, {keyword}=...)."
    )


def _refuse_unneeded(path: Path, keyword: str, given: object) -> None:
    if given is not None:
        raise InputError(f"{path} needs no {keyword}= of your own. Leave it out.")


def unknown(path: Path, what: str, name: str) -> InputError:
    return InputError(
        f"{path} uses the {what} '{name}', which this jaxmort lacks. Upgrade jaxmort."
    )
