"""Rebuild the library of the model `learned`: `python scripts/build_library.py HMD_FOLDER`."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

import jaxmort as jm
from jaxmort.families.relational.library import BUNDLED, learned_from
from jaxmort.families.relational.mixture import FOREIGN
from jaxmort.fitting.jobs import fitted
from jaxmort.models.relational import KNOTS, Library

_CREDIT = (
    "Derived from the Human Mortality Database (www.mortality.org; Max Planck Institute for "
    "Demographic Research, University of California, Berkeley, and INED), CC BY 4.0."
)


def library_of(folder: Path, without: list[str]) -> tuple[Library, list[str]]:
    """From five-year pools since 1900, and a start that knows only the rough shape of a life."""
    cells = jm.read(folder).to_frame().dropna().query("year >= 1900")
    cells = cells[~cells["population"].isin(without)].assign(year=lambda f: f["year"] // 5 * 5)
    keys = ["population", "sex", "year", "age", "width"]
    pools = cells.groupby(keys, as_index=False)[["deaths", "exposure"]].sum()
    rough = np.interp(KNOTS, [0, 1, 10, 20, 35, 100, 110], [-4, -6.3, -7.8, -6.6, -6, -0.7, -0.3])
    vague = Library({"sex": np.array(["total"])}, np.ones(1), rough[None], 0.03 * FOREIGN[None])
    fit = partial(fitted, device="cpu")
    library = learned_from(pools, fit, learned_from(pools, fit, vague))
    return library, sorted(set(pools["population"]))


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--without", default="", help="Populations to leave out: USA,JPN.")
@click.option("--out", type=click.Path(path_type=Path), default=BUNDLED)
def command(folder: Path, without: str, out: Path) -> None:
    library, populations = library_of(folder, without.split(","))
    library = replace(library, **{name: each.round(6) for name, each in library.arrays.items()})
    head = {"credit": _CREDIT, "populations": populations, "knots": KNOTS.tolist()}
    out.write_text(json.dumps(head | library.encode(), separators=(",", ":")) + "\n")


if __name__ == "__main__":
    command()
