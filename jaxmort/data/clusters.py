"""Units that belong together: the mice of a litter, the patients of a centre, a life's rows."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.variables import as_label, is_blank, spelt_alike
from jaxmort.errors import InputError

PerUnit = Int[np.ndarray, " units"]

_FEW_CLUSTERS = 40


class Grouping(NamedTuple):
    name: str
    codes: PerUnit

    @classmethod
    def of(cls, data: Data, name: object, option: str) -> "Grouping":
        """By a key or a spare column, which the user named in this option."""
        known = list(dict.fromkeys([*data.keys, *data.covariates]))
        if not isinstance(name, str) or name not in known:
            close = get_close_matches(str(name), known, n=1)
            raise InputError(
                f"--{option} ({option}=) names {name!r}, which is no key or spare column of the "
                f"data. {f'Did you mean {close[0]!r}? ' if close else ''}They have: "
                f"{', '.join(known) or 'none'}."
            )
        if name in data.keys:
            owner = data.curve_of_row if data.traits.individual else np.arange(len(data))
            codes = codes_of(data.keys[name])[owner]
        else:
            codes = codes_of(data.covariates[name])
        if len(missing := np.flatnonzero(codes < 0)):
            raise InputError(
                f"The {option} '{name}' is missing in {len(missing):,} row(s), first "
                f"{_described(data, missing[0])}. Fill it in, with a value of its own for a life "
                "that belongs to no other, or remove those rows."
            )
        return cls(name, codes)

    def among(self, units: PerUnit) -> PerUnit:
        """The groups of these units, numbered from 0."""
        return pd.factorize(self.codes[units])[0]


def codes_of(labels: np.ndarray) -> PerUnit:
    """-1 where the label is missing."""
    codes, distinct = pd.factorize(labels)
    if labels.dtype.kind in "biuf":
        return codes
    texts = pd.Series(map(as_label, distinct), dtype=object)
    return np.append(pd.factorize(texts.mask(is_blank(texts)))[0], -1)[codes]


def doubts_on_ids(data: Data, groupings: Iterable[Grouping]) -> Iterator[str]:
    for name in dict.fromkeys(each.name for each in groupings):
        labels = {**data.covariates, **data.keys}[name]
        ids = () if labels.dtype.kind in "biuf" else map(as_label, pd.unique(labels))
        if alike := spelt_alike(dict.fromkeys(ids)):
            yield (
                f"'{name}' has ids that may be spellings of one: {alike}. Each is a cluster of its "
                "own. If they are the same, spell them alike."
            )


def _described(data: Data, unit: int) -> str:
    if not data.traits.individual:
        return keying.label(data.keys, unit)
    return f"row {unit + 1:,} of the data, whose exit is {data.columns['exit'][unit]:g}"


class Clustering(NamedTuple):
    """How the units of a design depend on each other."""

    cluster: Grouping | None = None
    """The standard errors allow for any dependence within these."""
    frailty: Grouping | None = None
    """The lives of each of these share a factor on their hazards."""
    unseen_from: Float[np.ndarray, " units"] | None = None
    """With a frailty: the age from which each row's life had lived unobserved when it entered."""

    @property
    def named(self) -> dict[str, Grouping]:
        pairs = ("cluster", self.cluster), ("frailty", self.frailty)
        return {option: grouping for option, grouping in pairs if grouping}

    @property
    def independent(self) -> Grouping | None:
        """The groups that are independent of each other."""
        return self.cluster or self.frailty

    def check(self, keys: keying.Keys, units: PerUnit, offsets: np.ndarray) -> Iterator[str]:
        """Refuse what no fit can use, and give notes. The fits own these `units`."""
        for option, (name, codes) in self.named.items():
            fit = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
            distinct = pd.unique(fit * (codes.max() + 1) + codes[units])
            counts = np.bincount(distinct // (codes.max() + 1))
            for single in np.flatnonzero(counts == 1).tolist():
                raise InputError(
                    f"'{name}' has one value in all of {keying.label(keys, single)}, and a single "
                    f"cluster says nothing of how clusters vary. Leave out --{option} "
                    f"({option}=), or name a column with several values."
                )
            if (fewest := counts[counts > 0].min()) < _FEW_CLUSTERS:
                yield _note_on_few(name, fewest, option)
        if self.cluster and self.frailty:
            clusters = pd.Series(self.cluster.codes).groupby(self.frailty.codes).nunique()
            if clusters.max() > 1:
                raise InputError(
                    f"Lives with one '{self.frailty.name}' lie in several '{self.cluster.name}'. "
                    "Name clusters that hold whole groups of the frailty, or leave one option out."
                )


def _note_on_few(name: str, count: int, option: str) -> str:
    harm = (
        "standard errors by cluster are then too small on average, and unsteady"
        if option == "cluster"
        else "the frailty's variance is then rough, and too small on average"
    )
    return (
        f"There are few clusters: '{name}' has only {count} in a fit. With under {_FEW_CLUSTERS}, "
        f"{harm}. If the covariates vary within clusters, C({name}) in the formula needs no more."
    )
