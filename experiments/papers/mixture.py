"""Talawar and Agadi (2019): Carriere's mixture and Heligman-Pollard on the US tables of 2014."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import jaxmort as jm
from experiments.papers.rows import PRINTED, Row, compared

_POPULATIONS = list(product(("all", "white", "black"), ("total", "male", "female")))
_TABLES = {"carriere": "1", "heligman-pollard": "2"}
_AGES = (0, 90)
_NO_OPTIMUM = "the printed parameters do not minimise the paper's loss: see the losses"


def rows(axes: Any, nine_tables: Path | None, quick: bool) -> Iterator[Row]:
    """The bundled tables are those of each sex. `nine_tables` adds those of both together."""
    data = jm.read(nine_tables or "example:us-2014").between(*_AGES)
    for model in ["heligman-pollard"] if quick else _TABLES:
        for column, (race, sex) in enumerate(_POPULATIONS):
            if sex == "total" and not nine_tables:
                continue
            curve = data.sel(race="pooled" if nine_tables and race == "all" else race, sex=sex)
            printed = {name: values[column] for name, values in PRINTED["mixture"][model].items()}
            fit, theirs = (
                jm.fit(curve, model, method="relative"),
                _as_printed(curve, model, printed),
            )
            ours = fit.params
            if "phi3" in printed:
                ours["phi3"] = 1 - ours["phi1"] - ours["phi2"]
            table = f"{_TABLES[model]}: {race}, {sex}"
            for name, value in printed.items():
                yield compared(table, name, value, ours[name], _NO_OPTIMUM, 5e-4 * value)
            losses = (each.to_frame()["objective"].item() for each in (theirs, fit))
            yield compared(table, "loss", *losses, "computed from the printed parameters")
            if (race, sex) == ("all", "male"):
                _draw(axes, model, fit, theirs)


def _as_printed(curve: Any, model: str, printed: dict[str, float]) -> jm.Fits:
    held = dict(printed)
    if "phi3" in held:
        held["phi2"] = 1 - held["phi1"] - held.pop("phi3")  # which mends one misprint
    return jm.fit(curve, model, method="relative", fix=held)


def _draw(axes: Any, model: str, fit: jm.Fits, theirs: jm.Fits) -> None:
    ours = fit.residuals()
    if not axes.lines:
        axes.semilogy(ours["age"], ours["observed"], ".", color="grey", label="observed")
    (line,) = axes.semilogy(ours["age"], ours["fitted"], label=f"{model}, jaxmort")
    printed = np.asarray(theirs.residuals()["fitted"])
    axes.semilogy(ours["age"], printed, "--", color=line.get_color(), label="as printed")
    axes.set(title="Mixture: US males, 2014", xlabel="age", ylabel="q")
