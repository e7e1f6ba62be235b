"""From data to a curve for each fit, with the design of the units that it pools."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.clusters import Clustering, Grouping, doubts_on_ids
from jaxmort.data.curves import UNUSED, offsets_from
from jaxmort.data.design import Design
from jaxmort.data.formula import variables_in
from jaxmort.data.histories import unseen_from
from jaxmort.data.variables import (
    doubts_on_levels,
    notes_on_dates,
    notes_on_merged_ids,
    variables_of,
)
from jaxmort.errors import InputError


def pooled(
    data: Data, formulas: Mapping[str, str], also: tuple[str, ...], grouped_by: Mapping[str, object]
) -> tuple[Data, Design]:
    """The data with a curve for each fit, and the design. Units that lack a variable of the
    formulas, or of those in `also`, are left out. `grouped_by` names the columns of any `cluster`
    and `frailty`."""
    if not data.traits.counted:
        raise InputError(
            "Covariates and clusters need deaths or lifetimes, and these data are rates only."
        )
    lives, known = data.traits.individual, list(dict.fromkeys([*data.keys, *data.covariates]))
    named = (name for text in (*formulas.values(), *also) for name in variables_in(text, known))
    owner = data.curve_of_row if lives else np.arange(len(data))
    frame = variables_of(data, named)
    if (lacking := frame.isna().sum()).any():
        complete = frame.notna().all(axis=1).to_numpy()
        which = ", ".join(f"{name} in {count:,}" for name, count in lacking.items() if count)
        if not complete.any():
            raise InputError(f"Every row lacks a covariate ({which}). Change the formula.")
        data = data.keep_rows(complete) if lives else data.take(np.flatnonzero(complete))
        note = f"{np.sum(~complete):,} row(s) are left out for a missing covariate: {which}."
        return pooled(data.with_notes(note), formulas, also, grouped_by)
    groupings = {option: Grouping.of(data, name, option) for option, name in grouped_by.items()}
    clustering = Clustering(groupings.get("cluster"), groupings.get("frailty"))
    if clustering.frailty and lives:
        since, notes = unseen_from(data, clustering.frailty.codes)
        clustering, data = clustering._replace(unseen_from=since), data.with_notes(*notes)
    pooled_over = {*frame, *grouped_by.values()}
    group, keys = keying.group_rows(
        {n: k for n, k in data.keys.items() if n not in pooled_over}, len(data)
    )
    units = np.argsort(group[owner], kind="stable")
    offsets = offsets_from(np.bincount(group[owner], minlength=group.max() + 1))
    design = Design.of(formulas, frame, units, offsets, None if lives else data)
    design = replace(design, clustering=clustering)
    data = data.with_notes(*doubts_on_levels(frame), *notes_on_dates(data, frame))
    data = data.with_notes(
        *notes_on_merged_ids(data, frame), *doubts_on_ids(data, groupings.values())
    )
    data = data.with_notes(*clustering.check(keys, units, offsets))
    if not lives:
        return _summed(data, group, keys), design
    columns = data.columns if len(data) == 1 else keying.take(data.columns, units)
    # The formula has now chosen among the spare columns.
    notes = tuple(note for note in data.notes if not note.startswith(UNUSED))
    return type(data)(data.kind, keys, offsets, columns, notes, background=data.background), design


def _summed(data: Data, group: np.ndarray, keys: keying.Keys) -> Data:
    size = "exposure" if data.traits.central else "at_risk"
    cells = pd.DataFrame({n: data.columns[n] for n in ("age", "width", "deaths", size)})
    cells.loc[~(cells[size] > 0) | cells["deaths"].isna(), ["deaths", size]] = 0.0
    if data.has_background:
        cells["background"] = data.columns["background"] * cells[size]
    sums = cells.groupby([group[data.curve_of_row], "age", "width"]).sum()
    if data.has_background:
        sums["background"] = (sums["background"] / sums[size]).fillna(0)
    fit, age, width = (sums.index.get_level_values(level).to_numpy() for level in range(3))
    for row in np.flatnonzero((np.diff(fit) == 0) & (age[1:] < (age + width)[:-1] - 1e-9)):
        raise InputError(
            f"The curves that the formula pools have different classes at age {age[row + 1]:g}. "
            "Give them the same classes, or fit younger ages with --ages (ages=)."
        )
    columns = {"age": age, "width": width, **{name: sums[name].to_numpy() for name in sums.columns}}
    offsets = offsets_from(np.bincount(fit, minlength=group.max() + 1))
    return replace(data, keys=keys, offsets=offsets, columns=columns, by_cause={})
