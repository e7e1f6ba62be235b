"""Values as they are written, to plain counts and rates per person."""

import numpy as np

from jaxmort.data.curves import Note, has_gaps
from jaxmort.errors import InputError
from jaxmort.io.labels.headings import heading, measure_of_title, per_of
from jaxmort.io.log import Log, quoted, some
from jaxmort.io.meaning.series import Series
from jaxmort.io.options import Options
from jaxmort.io.sheets import text_of

_OLD_AGE = 50


def scaled(
    measures: dict[str, Series], age: np.ndarray, options: Options, log: Log
) -> dict[str, np.ndarray]:
    counted = "deaths" in measures and bool(measures.keys() & {"exposure", "at_risk"})
    columns = {}
    for role, one in measures.items():
        values, unit = one.values(), ""
        if role in ("mx", "qx"):
            per = options.per or one.per or _titled_per(role, one, age, log)
            if not per and _too_large(role, values):
                if counted:
                    continue
                _refuse_unscaled(role, one)
            if per:
                values, unit = values / per, f", per {per:,.10g}"
        elif role in ("deaths", "exposure", "at_risk") and _in_thousands(one, len(measures)):
            values, unit = values * 1000, ", in thousands"
        elif role == "px":
            role, values, unit = "qx", 1 - values, ", taken from 1"
        columns[role] = values
        if role != "Lx":
            log.use(f"{role}{unit}", one.name)
        if role in ("deaths", "exposure", "at_risk") or (role in ("mx", "qx") and not counted):
            _note_missing(one, log)
    return columns


def _too_large(role: str, values: np.ndarray) -> bool:
    """Single cells may be odd, and central rates pass 1 at the oldest ages."""
    known = values[~np.isnan(values)]
    return bool(np.count_nonzero(known > (1 if role == "qx" else 3)) > max(len(known) / 6, 1))


def _titled_per(role: str, one: Series, age: np.ndarray, log: Log) -> float:
    """A scale in a title may be that of other columns, so the values must bear it out."""
    block, values = one.block, one.values()
    for title in (*reversed(block.section), *block.titles, *block.footer):
        if per := per_of(title):
            named = measure_of_title(title) in ("mx", "qx", "q", "m") and per > 100
            young = np.nanmax(age) < _OLD_AGE
            if _too_large(role, values) or (named and (young or np.any(values > 1))):
                return per
            if named:
                log.note(
                    f"{quoted(title)} gives a scale, but the values of {role} are too small for "
                    "it, and are read as they stand. --per (per=) overrides this."
                )
    return 0


def _refuse_unscaled(role: str, one: Series) -> None:
    row = int(np.nanargmax(one.values()))
    place = one.block.locate(row if one.rows is None else int(one.rows[row]))
    fault = "a probability cannot be above 1" if role == "qx" else "a rate so high is not credible"
    raise InputError(
        f"{place}: {role} is {one.values()[row]:g} in the column {quoted(one.name)}, but {fault}. "
        "If the values are per 1,000 or per 100,000, give --per 1000 or --per 100000 (per=); "
        "--per 1 takes them as they are."
    )


def _in_thousands(one: Series, n_measures: int) -> bool:
    titles = (*one.block.section, *one.block.titles) if n_measures == 1 else ()
    return any(said.thousands for said in (*one.said, *map(heading, titles)))


def _note_missing(one: Series, log: Log) -> None:
    rows = np.flatnonzero(np.isnan(one.values()))
    if len(rows):
        rows = rows if one.rows is None else one.rows[rows]
        cells = set(one.block.columns[one.column][rows[:10_000]].tolist())
        marks = sorted({quoted(text) if (text := text_of(cell)) else "empty" for cell in cells})
        reason = Note.on(has_gaps, f"a value is missing ({some(marks, 4)}), not zero")
        log.leave_out(one.block.locate, rows, reason)
