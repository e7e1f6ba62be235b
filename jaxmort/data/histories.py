"""Which row came before each in its life, where users have given a life several."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxmort.data.curves import Curves
from jaxmort.data.episodes import PerRow, continues, names_lives

_HAIR = 1e-6


def previous_by_id(lives: Curves) -> PerRow | None:
    """The row before each in its life, or -1. None if no column tells the lives apart."""
    entry, exit, died = (lives.columns[name] for name in ("entry", "exit", "died"))
    for name in filter(names_lives, lives.covariates):
        ids = pd.factorize(pd.Series(lives.covariates[name]).replace("", None))[0]
        if "cause" in lives.keys:  # every life is in the curve of each cause
            causes, cause = np.unique(lives.keys["cause"].astype(str), return_inverse=True)
            ids = ids * len(causes) + cause[lives.curve_of_row]
        order = np.lexsort((entry, ids))
        earlier, later = order[:-1], order[1:]
        same = (ids[earlier] == ids[later]) & (ids[later] >= 0)
        # Rows that overlap, or follow a death, show the id to be that of a group.
        if ids.min() >= 0 and not np.any(
            same & ((entry[later] < exit[earlier] - _HAIR) | (died[earlier] > 0))
        ):
            previous = np.full(len(entry), -1)
            previous[later[same]] = earlier[same]
            return previous
    return None


def unseen_from(lives: Curves, group: PerRow) -> tuple[Float[np.ndarray, " rows"], tuple[str, ...]]:
    """The age at which each row's life was last observed before it, or else 0; and notes."""
    entry, exit = lives.columns["entry"], lives.columns["exit"]
    if not entry.any():
        return entry, ()
    if (previous := previous_by_id(lives)) is not None:
        follows = (previous >= 0) & (group[previous] == group)
        return np.where(follows, np.minimum(exit[previous], entry), 0.0), ()
    cut = continues(lives.columns)
    is_open = (lives.columns["died"] == 0) & ~np.append(cut[1:], False)
    joined = _matched(group + 1j * entry, ~cut & (entry > 0), (group + 1j * exit)[is_open])
    note = (
        f"{joined.sum():,} row(s) start at the very age at which another of their cluster is "
        "censored, and are taken to go on with its life. If they are other lives, add a column "
        "'id' that tells the lives apart."
    )
    return np.where(cut | joined, entry, 0.0), (note,) * bool(joined.any())


def _matched(starts: np.ndarray, wanted: np.ndarray, ends: np.ndarray) -> Bool[np.ndarray, " rows"]:
    """Which of the wanted starts have an equal end. Each end serves one."""
    codes, distinct = pd.factorize(np.append(starts[wanted], ends))
    own, offered = np.split(codes, [wanted.sum()])
    rank = pd.Series(own).groupby(own).cumcount().to_numpy()
    found = np.zeros(len(starts), bool)
    found[wanted] = rank < np.bincount(offered, minlength=len(distinct))[own]
    return found
