"""Blocks of other shapes, brought to one with a single column of ages."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxmort.io.labels.ages import age_of, not_an_age
from jaxmort.io.labels.headings import heading, heads_ages, is_period
from jaxmort.io.sheets import Block, text_of

_MEASURE_AND_AGE = re.compile(r"(\D*[^\W\d_])[ _.]*(\d{1,3}(?:[-_]\d{1,3}|\+|_?plus)?)")


def reshaped(block: Block) -> list[Block]:
    block = _unpacked(block)
    named = [i for i, labels in enumerate(block.labels) if heads_ages(labels)]
    return _panels(block, named) or [block if named else _ages_across(block)]


def _unpacked(block: Block) -> Block:
    """Eurostat packs its keys into one column, headed `indic_de,sex,age,geo\\TIME_PERIOD`."""
    packed, slash, _ = block.labels[0][-1].partition("\\")
    names = packed.split(",")
    if not slash or len(names) < 2:
        return block
    parts = [text_of(cell).split(",") for cell in block.columns[0].tolist()]
    if any(len(cells) != len(names) for cells in parts):
        return block
    labels = [(*block.labels[0][:-1], name) for name in names]
    columns = list(np.array(parts, object).T)
    return replace(block, labels=labels + block.labels[1:], columns=columns + block.columns[1:])


def _panels(block: Block, named: list[int]) -> list[Block]:
    """Tables side by side, each with ages of its own."""
    feet = [block.foot(column).partition(".")[0] for column in range(len(block.columns))]
    ages = [column for column in named if feet[column] == feet[named[0]]]
    if ages and not any(feet[ages[-1] + 1 :]):
        ages.pop()  # a wide table repeats its ages at the right edge
    if len(ages) < 2 or any(b - a < 2 for a, b in pairwise(ages)):
        return []
    lead = ages[0]
    repeated = all(feet[age - lead : age] == feet[:lead] for age in ages)
    starts = [age - lead * repeated for age in ages]
    panels = []
    for start, stop in pairwise([*starts, len(block.columns)]):
        chosen = [*range(0 if repeated else lead), *range(start, stop)]
        panel = replace(
            block,
            labels=[block.labels[column] for column in chosen],
            columns=[block.columns[column] for column in chosen],
            beside=block.labels,
        )
        filled = np.any([block.columns[column] != "" for column in range(start, stop)], axis=0)
        if filled.any():
            panels.append(panel.take(np.flatnonzero(filled)))
    return panels


def _measure_and_age(label: str) -> tuple[str, str]:
    """`mx65` as `mx` and `65`. The age is empty in a heading that has none."""
    if (age_of(label) and not is_period(label)) or not_an_age(label):
        return "", label
    found = _MEASURE_AND_AGE.fullmatch(label)
    if found and heading(found[1]).role:
        return found[1], re.sub(r"_(?=\d)", "-", found[2])
    return "", ""


def _ages_across(block: Block) -> Block:
    """A matrix with a column per age, or several side by side, as one row per age."""
    feet = [block.foot(column) for column in range(len(block.columns))]
    measures, labels = zip(*map(_measure_and_age, feet), strict=True)
    across = [i for i, label in enumerate(labels) if label]
    stubs = [i for i, label in enumerate(labels) if not label]
    if sum(bool(age_of(label)) for label in labels) < 4 or not stubs or stubs[0] > across[0]:
        return block
    runs: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for column in across:
        runs[(*block.labels[column][:-1], measures[column] or "value")].append(column)
    if len({tuple(labels[i] for i in run) for run in runs.values()}) > 1:
        if any(measures):
            return block
        runs = {("value",): across}
    first, above = next(iter(runs.values())), ("",) * (len(next(iter(runs))) - 1)
    ages = np.tile(np.array([labels[column] for column in first], object), len(block))
    values = (np.column_stack([block.columns[i] for i in run]).ravel() for run in runs.values())
    return replace(
        block,
        labels=[*((*above, feet[stub]) for stub in stubs), (*above, "age"), *runs],
        columns=[*(np.repeat(block.columns[stub], len(first)) for stub in stubs), ages, *values],
        locate=lambda row: f"{block.locate(row // len(first))}, age {ages[row]}",
    )
