"""The two sides of a difference, matched, with each one's own values of the measure."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.curves.measures import Measure, Stepper
from jaxmort.curves.own_function import Traced
from jaxmort.curves.steps import PerAge, checked_ages
from jaxmort.errors import InputError
from jaxmort.explaining.hazards import Values
from jaxmort.explaining.makers.base import Maker
from jaxmort.explaining.pairs import Pairs
from jaxmort.explaining.summary import ROWS_LIKE_A_FIT, Rows
from jaxmort.inference.questions import Question
from jaxmort.lifetable.chiang import NO_COUNTS
from jaxmort.runtime.executables import job_of

_EXACT = (
    "{} has no sample size, so it is taken as exact: the intervals hold the errors of the other."
)
_NO_ERRORS = "Neither side has a sample size, so there are no intervals."


class Side(NamedTuple):
    maker: Maker
    measured: Callable[[Question, PerAge], pd.DataFrame]
    """As its own method gives it: a row for each curve and age."""


class Own(NamedTuple):
    """For each side, pair and age."""

    estimate: np.ndarray
    se: np.ndarray
    notes: Sequence[Sequence[str]] = ()

    @property
    def difference(self) -> Values:
        return self.estimate[1] - self.estimate[0]


class Matched(NamedTuple):
    sides: tuple[Side, Side]
    pairs: Pairs
    question: Question | Traced
    ages: PerAge

    @classmethod
    def of(cls, a: Side, b: Side, question: Question | Traced, age: ArrayLike | None) -> "Matched":
        if not len(a.maker) or not len(b.maker):
            raise InputError("One side has no curve with data. Check the selection and the ages.")
        pairs = Pairs.of(a.maker.keys, len(a.maker), b.maker.keys, len(b.maker))
        rows = Rows((a.maker, b.maker), pairs.curves)
        if isinstance(question, Traced):
            if age is not None:
                raise InputError("A function of your own names its ages itself. Leave out age.")
            age = question.ages.min()
        ages = checked_ages(_first_common_age(rows) if age is None else age)
        youngest = max((each.youngest for each in rows.ages() if each.edges), default=-np.inf)
        if ages.min() < youngest - 1e-9:
            raise InputError(
                f"One side has no rates below age {youngest:g}. Start there, with --at (age=)."
            )
        return cls((a, b), pairs, question, ages)

    @property
    def rows(self) -> Rows:
        return Rows([side.maker for side in self.sides], self.pairs.curves)

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.question, Traced) or not self.question.locates_age

    def measure(self, age: float, stepper: Stepper) -> Measure:
        return self.question.at_age(age, stepper).as_shown()

    def own(self) -> Own | None:
        """A user's function has no values but those on the common steps."""
        if isinstance(self.question, Traced):
            return None
        found, notes = [], []
        for side, curves in zip(self.sides, self.pairs.curves, strict=True):
            with job_of(len(curves) // ROWS_LIKE_A_FIT):
                frame = side.measured(self.question, self.ages)
            both = frame[["estimate", "se"]].to_numpy().T.reshape(2, len(side.maker), -1)[:, curves]
            found.append(np.array([both[0], 0 * both[0]]) if side.maker.is_exact else both)
            notes.append(frame.attrs["notes"])
        estimate, se = np.swapaxes(found, 0, 1)
        if all(side.maker.is_exact for side in self.sides):
            se = np.full_like(se, np.nan)
        return Own(estimate, se, notes)

    @property
    def wording(self) -> str:
        """Such as `sex=female less sex=male`."""
        makers, names = [side.maker for side in self.sides], []
        for keys, own, other in zip(self.pairs.sides, makers, makers[::-1], strict=True):
            given = [f"{n}={each}" for n, each in own.given.items() if other.given.get(n) != each]
            causes = f"without {', '.join(own.without)}" if own.without else "all causes"
            names.append(
                ", ".join(filter(None, [keys, *given, causes * (own.without != other.without)]))
            )
        if not all(names):
            names = [
                letter + f" ({name})" * bool(name) for letter, name in zip("ab", names, strict=True)
            ]
        return f"{names[1]} less {names[0]}"

    def notes(self, own: Own | None) -> list[str]:
        makers = [side.maker for side in self.sides]
        further = own.notes if own else [maker.notes_on_tables for maker in makers]
        return list(dict.fromkeys([*notes_of_sides(makers, further), *self.pairs.notes]))


def notes_of_sides(makers: Sequence[Maker], further: Sequence[Sequence[str]]) -> list[str]:
    """One that only a side has says which, unless it names its curves."""
    each = [(*maker.notes, *more) for maker, more in zip(makers, further, strict=True)]
    notes = [
        note if note in others or note.startswith("For ") else f"Of {letter}: {note}"
        for letter, its, others in zip("ab", each, each[::-1], strict=True)
        for note in its
        if not note.endswith(NO_COUNTS)
    ]
    if exact := [letter for letter, maker in zip("ab", makers, strict=True) if maker.is_exact]:
        notes.append(_NO_ERRORS if len(exact) > 1 else _EXACT.format(f"Side {exact[0]}"))
    return notes


def _first_common_age(rows: Rows) -> float:
    """The youngest that all have, and at which a class of every table starts."""
    youngest, tables = rows.youngest(), [each.edges[:-1] for each in rows.ages() if each.edges]
    if not tables:
        return youngest
    starts = set.intersection(*(set(np.round(edges, 9).tolist()) for edges in tables))
    if not (common := [age for age in starts if age >= youngest - 1e-9]):
        raise InputError(
            "The sides have no age at which a class of each starts. Check their units, or fit a "
            "model to each with --model (fit in Python)."
        )
    return min(common)
