"""The covariates of saved fits. Their formulas are checked again when they are read back."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.choices import GROUPINGS
from jaxmort.data.clusters import Clustering, Grouping
from jaxmort.data.design import Design
from jaxmort.storage.saved.archive import Archive, Arrays, Manifest
from jaxmort.storage.saved.data import decode_data, encode_data


def encode_design(design: Design | None) -> tuple[Manifest, Arrays]:
    if design is None:
        return {}, {}
    levels, arrays = {}, {"units": design.units, "offsets": design.offsets}
    for number, (name, column) in enumerate(design.frame.items()):
        factor = isinstance(column.dtype, pd.CategoricalDtype)
        levels[name] = column.cat.categories.tolist() if factor else None
        values = (column.cat.codes if factor else column).to_numpy()
        arrays[f"variable_{number}"] = values.astype(
            float if values.dtype.kind == "f" else np.int64
        )
    given = design.given and {name: str(value) for name, value in design.given.items()}
    saved: Manifest = {"formulas": dict(design.formulas), "levels": levels, "given": given}
    saved |= {"rows": len(design.frame), "entering": design.entering}
    saved |= {"given_frailty": design.given_frailty}
    for option, (name, codes) in design.clustering.named.items():
        saved[option], arrays[option] = name, codes.astype(np.int64)
    if design.clustering.unseen_from is not None:
        arrays["unseen_from"] = design.clustering.unseen_from
    if design.tables is not None:
        saved["data"], own = encode_data(design.tables)
        arrays |= {f"tables/{name}": array for name, array in own.items()}
    return {"design": saved}, {f"design/{name}": array for name, array in arrays.items()}


def decode_design(archive: Archive) -> Design | None:
    if not (saved := archive.manifest.get("design")):
        return None
    arrays, columns, tables = archive.under("design"), {}, None
    for number, (name, levels) in enumerate(saved["levels"].items()):
        values = archive.array(f"design/variable_{number}", saved["rows"])
        columns[name] = values if levels is None else pd.Categorical.from_codes(values, levels)
    if "data" in saved:
        manifest = {"data": saved["data"], "curves": saved["rows"]}
        tables = decode_data(Archive(archive.path, manifest, archive.under("design/tables")))
    frame = pd.DataFrame(columns, range(saved["rows"]))
    design = Design.of(saved["formulas"], frame, arrays["units"], arrays["offsets"], tables)
    cluster, frailty = (
        Grouping(saved[each], archive.array(f"design/{each}", saved["rows"]))
        if each in saved
        else None
        for each in GROUPINGS
    )
    shown = {name: saved.get(name) for name in ("given", "entering", "given_frailty")}
    clustering = Clustering(cluster, frailty, arrays.get("unseen_from"))
    return replace(design, **shown, clustering=clustering)
