"""A contrast, a decomposition or incidences, as a table with what it is a table of."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxmort.data import keys as keying
from jaxmort.engine.frames import keyed_frame
from jaxmort.surfaces.forecasts.limits import notes_on_error

Block = tuple[Int[np.ndarray, " entries"], Mapping[str, np.ndarray]]
"""Some entries, and columns that broadcast to (entries, rows)."""


class Subject(NamedTuple):
    kind: str
    """`contrast`, `decomposition`, `incidence` or `annuity`."""
    measure: str
    sides: str
    """Such as `sex=male less sex=female`."""
    keys: tuple[str, ...]
    over: str | None
    """The column of causes."""
    level: float
    since: float = 0.0
    """The age from which incidences count."""
    in_steps: bool = False
    """Whether they rise only at the ages that are given."""

    @property
    def is_one_number(self) -> bool:
        """For each combination of the keys and each age."""
        return self.kind in ("contrast", "annuity")

    @property
    def title(self) -> str:
        return ": ".join(filter(None, [self.measure[:1].upper() + self.measure[1:], self.sides]))


@dataclass(frozen=True)
class Findings:
    frame: pd.DataFrame
    subject: Subject
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, keys: keying.Keys, blocks: Sequence[Block], subject: Subject, notes: Iterable[str]
    ) -> "Findings":
        owners, parts = [], []
        for entries, columns in blocks:
            spread = np.broadcast_arrays(entries[:, None], *columns.values())
            owners.append(spread[0].ravel())
            parts.append([each.ravel() for each in spread[1:]])
        owner = np.concatenate(owners)
        order = np.argsort(owner, kind="stable")
        joined = (np.concatenate(each)[order] for each in zip(*parts, strict=True))
        frame = keyed_frame(
            keys, owner[order], dict(zip(blocks[0][1], joined, strict=True)), copy=False
        )
        if subject.over:
            frame[subject.over] = frame[subject.over].infer_objects()
        if frame["mc_error"].isna().all():
            del frame["mc_error"]
        return cls(frame, subject, tuple(dict.fromkeys([*notes, *notes_on_error(frame)])))

    @cached_property
    def entries(self) -> tuple[Int[np.ndarray, " rows"], keying.Keys]:
        """Each row's combination of the keys, and those."""
        columns = {name: self.frame[name].to_numpy() for name in self.subject.keys}
        return keying.group_rows(columns, len(self.frame))

    def take(self, chosen: np.ndarray) -> "Findings":
        owner = self.entries[0]
        rows = np.concatenate([np.flatnonzero(owner == at) for at in chosen])
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True))
