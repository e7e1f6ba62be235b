"""Blocks of other shapes, brought to one with a single column of ages."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxmort.io.labels.ages import age_of
from jaxmort.io.labels.headings import heads_ages, is_period
from jaxmort.io.sheets import Block, text_of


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
        )
        filled = np.any([block.columns[column] != "" for column in range(start, stop)], axis=0)
        if filled.any():
            panels.append(panel.take(np.flatnonzero(filled)))
    return panels


def _ages_across(block: Block) -> Block:
    """A matrix with a column per age, as one row per cell."""
    feet = [block.foot(column) for column in range(len(block.columns))]
    across = [i for i, foot in enumerate(feet) if age_of(foot) and not is_period(foot)]
    stubs = sorted(set(range(len(feet))) - set(across))
    if len(across) < 4 or not any(stub < across[0] for stub in stubs):
        return block
    ages = np.tile(np.array([feet[column] for column in across], object), len(block))
    values = np.column_stack([block.columns[column] for column in across]).ravel()
    return replace(
        block,
        labels=[*((feet[stub],) for stub in stubs), ("age",), ("value",)],
        columns=[*(np.repeat(block.columns[stub], len(across)) for stub in stubs), ages, values],
        locate=lambda row: f"{block.locate(row // len(across))}, age {ages[row]}",
    )
