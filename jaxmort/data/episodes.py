"""Lives that are spread over several rows: by `split`, or by the user, under one id."""

import re
from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmort.data.curves import LIFE, Curves

PerRow = Int[np.ndarray, " rows"]

YEAR, SINCE_ENTRY = "year", "since_entry"
"""The covariates that move on with age."""

_ID = re.compile(
    r"(\w+ )?id|(member|policy|patient|subject|person|animal) ?(id|no|number)|subject|patient"
    r"|life"
)
_GROUP_ID = re.compile(r"(litter|cluster|family|group|site|cent(re|er)|scheme|household|\w*her) id")


def names_lives(heading: str) -> bool:
    """Whether a column with this heading holds the id of each life."""
    words = " ".join(re.findall(r"[^\W_]+", heading.casefold()))
    return bool(_ID.fullmatch(words) and not _GROUP_ID.fullmatch(words))


def continues(columns: Mapping[str, np.ndarray]) -> Bool[np.ndarray, " rows"]:
    """The rows that `split` cut off the row before them."""
    found = np.zeros(len(columns["exit"]), bool)
    if LIFE in columns:
        found[1:] = np.diff(columns[LIFE]) == 0
    return found


def unsplit_rows(columns: Mapping[str, np.ndarray]) -> PerRow:
    """For each row, the position of the one that it was cut from."""
    return np.cumsum(~continues(columns)) - 1


def first_entries(lives: Curves) -> Float[np.ndarray, " rows"]:
    """For each row, the entry of the row that it was cut from."""
    return lives.columns["entry"][~continues(lives.columns)][unsplit_rows(lives.columns)]
