"""The widths of age classes, where only their starting ages are given."""

import numpy as np
from jaxtyping import Float, Int

Column = Float[np.ndarray, " rows"]


def fill_widths(
    age: Column, width: Column, offsets: Int[np.ndarray, " curves+1"]
) -> tuple[Column, list[str]]:
    """Replace each NaN width by the one that the curve's sorted ages imply, with notes."""
    unknown = np.isnan(width)
    if not unknown.any():
        return width, []
    n_curves = len(offsets) - 1
    if n_curves > 1 and _same_classes(age, width, offsets):
        first_curve, doubts = fill_widths(age[: offsets[1]], width[: offsets[1]], offsets[:2])
        return np.tile(first_curve, n_curves), doubts
    filled = width.copy()
    by_layout: dict[bytes, Column] = {}
    notes: dict[str, None] = {}
    for first, end in zip(offsets[:-1].tolist(), offsets[1:].tolist(), strict=True):
        ages, stated = age[first:end], width[first:end]
        layout = ages.tobytes() + stated.tobytes()
        if layout not in by_layout:
            by_layout[layout] = np.where(unknown[first:end], _implied(ages, stated), stated)
            notes.update(dict.fromkeys(_doubts(ages, by_layout[layout], unknown[first:end])))
        filled[first:end] = by_layout[layout]
    return filled, list(notes)[:3]


def _same_classes(age: Column, width: Column, offsets: Int[np.ndarray, " curves+1"]) -> bool:
    if np.any(np.diff(offsets) != offsets[1]):
        return False
    bits = (
        np.ascontiguousarray(one).view(np.int64).reshape(-1, offsets[1]) for one in (age, width)
    )
    return all(np.all(rows == rows[0]) for rows in bits)


def _implied(ages: Column, stated: Column) -> Column:
    if len(ages) == 1 or (np.any(np.isfinite(stated) & (stated > 1)) and _whole(ages)):
        return np.ones(len(ages))  # beside labels such as 1-4, a bare 0 is one year
    steps = np.round(np.diff(ages), 10)
    # Classes widen with age, so a step longer than a later one spans missing rows.
    widths = np.minimum.accumulate(steps[::-1])[::-1]
    least = widths[0]
    wider = widths[widths > least]
    mostly_least = np.count_nonzero(steps == least) > max(len(steps) / 2, 2)
    if mostly_least and (len(wider) < 2 or np.any(wider % (5 * least))):
        widths[:] = least  # a few sparse rows at the oldest ages
    return np.append(widths, widths[-1])


def _whole(ages: Column) -> bool:
    return bool(np.all(ages == np.round(ages)))


def _doubts(ages: Column, widths: Column, guessed: np.ndarray) -> list[str]:
    remedy = "If that is wrong, give --width (width=), add a 'width' column or write ages like 5-9."
    doubts = []
    gaps = np.flatnonzero(guessed[:-1] & (np.diff(ages) > widths[:-1] * (1 + 1e-9)))
    if len(gaps):
        row = gaps[0]
        doubts.append(
            f"Ages jump from {ages[row]:g} to {ages[row + 1]:g}; the class at {ages[row]:g} is "
            f"taken as {widths[row]:g} wide, and the ages between as missing. {remedy}"
        )
    distinct = np.unique(widths[guessed])
    if np.any(distinct != 1):
        listed = ", ".join(f"{value:g}" for value in distinct)
        doubts.append(f"Classes are taken as {listed} wide, from the steps between ages. {remedy}")
    return doubts
