"""Causes of death, as a key whose curves are hazards among the same lives."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
from jaxtyping import Bool, Int

from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.curves import Curves, Note, offsets_from
from jaxmort.errors import InputError

CAUSE = "cause"

_NAMES_CAUSES = re.compile(r"(.* )?(causes?|icd ?\d*|cod|ucod|todesursachen?|causas?)( .*)?")
_ALL = re.compile(
    r"(all|any|totale?s?|grand total|tot|overall)( (causes?|deaths|mortality))?"
    r"|(all|total all) causes?\b(?! (except|but|other|not))(.*)|a00 [yz]\d\d"
    r"|toutes causes( confondues)?|insgesamt|alle todesursachen|todas las causas|tutte le cause"
)
_ALONE = "Each cause has its own curve"
_AS_IF_THE_ONLY_ONE = (
    f"{_ALONE}, and a table or a measure of it is for a world without the others. `jaxmort "
    "combined` (combined()) adds them up, and `jaxmort incidence` gives the chance of each."
)
_AMONG_ITS_DEAD = (
    f"{_ALONE}, and without exposures that is only for those who die of it. `jaxmort combined` "
    "(combined()) adds them up, and `jaxmort incidence` gives the chance of each."
)


class Causes(NamedTuple):
    """A batch's curves, in a group for each combination of its other keys."""

    name: str
    keys: keying.Keys
    labels: np.ndarray
    members: Int[np.ndarray, "groups causes"]
    """Each cause's curve, or -1 if the group has none."""
    totals: Int[np.ndarray, " groups"]
    """The curve of all causes, or -1."""
    kept: Bool[np.ndarray, " causes"]

    @classmethod
    def of(cls, keys: keying.Keys, count: int, over: str, without: object = None) -> "Causes":
        name = key_for(keys, over)
        group, others = keying.group_rows({n: k for n, k in keys.items() if n != name}, count)
        code, distinct = keying.group_rows({name: keys[name]}, count)
        table = np.full((group.max() + 1, code.max() + 1), -1)
        table[group, code] = np.arange(count)
        is_total = np.array([is_all_causes(label) for label in distinct[name].tolist()])
        labels = distinct[name][~is_total]
        if not len(labels):
            raise InputError(f"The only {name} is that of all causes. Select some causes too.")
        kept = np.ones(len(labels), bool)
        if without is not None and np.size(np.array(without, object)):
            kept = ~keying.matching({name: labels}, len(labels), {name: without})
        totals = table[:, is_total].max(axis=1, initial=-1)
        if not kept.any() and np.any(totals < 0):
            raise InputError(f"That leaves out every {name}. Keep at least one.")
        return cls(name, others, labels, table[:, ~is_total], totals, kept)

    @property
    def without(self) -> tuple[str, ...]:
        return tuple(map(str, self.labels[~self.kept].tolist()))

    def notes(self, earlier: Iterable[str]) -> tuple[str, ...]:
        """Those of the sum, given those of its parts."""
        notes = [note for note in earlier if not note.startswith(_ALONE)]
        if not self.kept.all():
            notes.append(
                f"This is without {self.name}={keying.listing(self.labels[~self.kept])}. The "
                "other hazards are taken to stay as they are."
            )
        if len(lacking := np.argwhere((self.members < 0) & self.kept)):
            group, cause = lacking[0]
            notes.append(
                f"{len(lacking):,} curve(s) of a cause are absent, and count as no deaths. The "
                f"first: {self.name}={self.labels[cause]} for {keying.label(self.keys, group)}."
            )
        return tuple(notes)


def _plain(label: object) -> str:
    return " ".join(re.findall(r"[^\W_]+", normalize("NFKC", str(label)).casefold()))


def names_causes(key: str) -> bool:
    return bool(_NAMES_CAUSES.fullmatch(_plain(key)))


def is_all_causes(label: object) -> bool:
    return bool(_ALL.fullmatch(_plain(label)))


def has_key(keys: keying.Keys, over: str) -> bool:
    return bool(_candidates(keys, over))


def key_for(keys: keying.Keys, over: str) -> str:
    """`cause` also finds a key such as `Cause of death`."""
    if found := _candidates(keys, over):
        return found[0]
    have = f"The keys are: {', '.join(keys)}." if keys else "There are no keys."
    raise InputError(
        f"There is no key '{over}' to go over. {have} Name the column of causes when reading, "
        "with --cause (columns={'cause': ...})."
    )


def _candidates(keys: keying.Keys, over: str) -> list[str]:
    named = [name for name in keys if name.casefold() == str(over).casefold()]
    return named or [name for name in keys if over == CAUSE and names_causes(name)]


def with_note_on_causes(data: Data) -> Data:
    text = _AMONG_ITS_DEAD if data.traits.fixed_total else _AS_IF_THE_ONLY_ONE
    return data.with_notes(Note.on(_has_causes, text), *_doubts_on_spelling(data.keys))


def _doubts_on_spelling(keys: keying.Keys) -> Iterator[str]:
    for name in filter(names_causes, keys):
        spellings = defaultdict(list)
        for label in dict.fromkeys(keys[name].tolist()):
            spellings[_plain(label)].append(f"'{label}'")
        for alike in (each for each in spellings.values() if len(each) > 1):
            yield (
                f"{' and '.join(alike)} count as different causes in '{name}'. If they are one, "
                "spell them alike."
            )


def _has_causes(data: Curves) -> bool:
    return bool(of_one_cause(data).any())


def of_one_cause(data: Curves) -> Bool[np.ndarray, " curves"]:
    found = np.zeros(len(data), bool)
    for name in filter(names_causes, data.keys):
        code, distinct = keying.group_rows({name: data.keys[name]}, len(data))
        found |= ~np.array([is_all_causes(label) for label in distinct[name].tolist()], bool)[code]
    return found


def with_curve_for_each_cause(lives: Data, cause: np.ndarray) -> Data:
    """Every life is in each, where a death of another cause censors it."""
    died = lives.columns["died"] > 0
    labels, counts = np.unique(cause[died]), np.diff(lives.offsets)
    if not len(labels):
        raise InputError("Nobody dies of any cause. Check --cause and --died-if (died_if=).")
    curves = np.arange(len(lives)).repeat(len(labels))
    rows = np.concatenate([np.arange(*lives.offsets[at : at + 2]) for at in curves])
    keys = {**keying.take(lives.keys, curves), CAUSE: np.tile(labels, len(lives))}
    copies = lives.with_rows(rows, offsets_from(counts[curves]), keys)
    of_other = died[rows] & (cause[rows] != keys[CAUSE][copies.curve_of_row])
    columns = {**copies.columns, "died": copies.columns["died"] * ~of_other}
    if "upper" in columns:
        middle = (columns["exit"] + columns["upper"]) / 2
        columns |= {name: np.where(of_other, middle, columns[name]) for name in ("exit", "upper")}
    return replace(copies, columns=columns)
