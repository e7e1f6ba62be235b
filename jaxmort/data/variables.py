"""The keys and spare columns that a formula names, as numbers or as factors."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd

from jaxmort.data import Data
from jaxmort.errors import InputError

MOST_COLUMNS = 200
"""Of a design."""
_MISSING = ("", ".", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "missing")
_SEXES = {"m": "male", "man": "male", "men": "male", "males": "male"}
_SEXES |= {"f": "female", "woman": "female", "women": "female", "females": "female"}


def variables_of(data: Data, names: Iterable[str]) -> pd.DataFrame:
    """With a row for each unit: a life, or a curve of a table."""
    owner = data.curve_of_row if data.traits.individual else np.arange(len(data))
    columns = {
        name: _variable(
            name,
            data.keys[name][owner] if name in data.keys else data.covariates[name],
            data.levels.get(name),
        )
        for name in dict.fromkeys(names)
    }
    return pd.DataFrame(columns, range(len(owner)), copy=False)


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_blank(labels: pd.Series) -> pd.Series:
    return labels.str.lower().isin(_MISSING)


def as_label(value: object) -> str:
    """Texts that look the same are the same: in their spaces, and in how accents are encoded."""
    return normalize("NFC", " ".join(str(value).split()))


def usual_spelling(level: object) -> str:
    letters = normalize("NFKC", str(level)).casefold().replace(" ", "").replace("_", "")
    return _SEXES.get(letters, letters.removesuffix(".0").rstrip("."))


def years_of_dates(labels: pd.Series) -> pd.Series:
    """Such as 2015.5. NaN for what is not written like 2015-07-02, with or without a time."""
    texts = labels.astype(str).where(lambda each: each.str.match(r"\d{4}-\d\d-\d\d"))
    moments = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    return 1970 + (moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=365.2425)


def notes_on_dates(data: Data, frame: pd.DataFrame) -> Iterator[str]:
    """`frame` has the data's variables, with none missing."""
    for name, column in frame.items():
        as_read = {**data.covariates, **data.keys}[str(name)][:1]
        if not is_factor(column) and years_of_dates(pd.Series(as_read)).notna().all():
            yield f"The covariate {name} holds dates. It is taken in calendar years, like 2015.5."


def notes_on_merged_ids(data: Data, frame: pd.DataFrame) -> Iterator[str]:
    """Texts such as 3.1 and 3.10 are two clusters, but one value of a variable."""
    for name, column in frame.items():
        texts = data.covariates.get(str(name))
        if texts is None or texts.dtype.kind != "O" or is_factor(column):
            continue
        firsts = pd.Series(texts).drop_duplicates()
        numbers = column[firsts.index]
        if len(repeated := numbers[numbers.duplicated()]):
            one, other = firsts[numbers == repeated.iloc[0]].iloc[:2]
            yield (
                f"The covariate {name} is read as numbers, so '{one}' and '{other}' are the same. "
                "If they are different ids, put a letter before each."
            )


def doubts_on_levels(frame: pd.DataFrame) -> Iterator[str]:
    for name, column in frame.items():
        if is_factor(column) and (alike := spelt_alike(column.cat.categories)):
            yield (
                f"The covariate {name} has levels that may be spellings of one: {alike}. Each is "
                "fitted as a level of its own. If they are the same, spell them alike."
            )


def spelt_alike(labels: Iterable[str]) -> str:
    """For a note: the first few sets of distinct labels that may mean the same. Empty if none."""
    spellings = defaultdict(list)
    for label in labels:
        spellings[usual_spelling(label)].append(label)
    alike = [each for each in spellings.values() if len(each) > 1]
    return "; ".join(", ".join(f"'{label}'" for label in each) for each in alike[:4])


def _variable(
    name: str, values: np.ndarray, order: Sequence[str] | None
) -> "np.ndarray | pd.Categorical[str]":
    """A factor's levels are in the `order` of a category, or else in that of the alphabet."""
    if values.dtype.kind in "biuf" and order is None:
        return values.astype(np.int64 if np.can_cast(values.dtype, np.int64) else float, copy=False)
    codes, distinct = pd.factorize(values)
    labels = pd.Series(map(as_label, distinct), dtype=object)
    labels = labels.mask(is_blank(labels))
    if order is not None:
        labels = labels.str.removesuffix(".0")
        ordered = pd.Index([each.removesuffix(".0") for each in order]).unique()
        present = pd.Index(labels.dropna()).unique()
        levels = ordered[ordered.isin(present)].append(present.difference(ordered))
        return pd.Categorical(labels, levels).take(codes, allow_fill=True)
    numbers = pd.to_numeric(labels, errors="coerce")
    if numbers.notna().sum() > max(labels.notna().sum() / 2, 10):
        for text in labels[numbers.isna()].dropna():
            raise InputError(f"The covariate {name} holds numbers, but also '{text}'. Correct it.")
    if numbers.isna().all() and len(labels) > min(MOST_COLUMNS, len(values) / 2):
        numbers = years_of_dates(labels)  # a few dates, as of batches, stay levels
    if numbers.notna().equals(labels.notna()):
        return np.append(numbers.to_numpy(float), np.nan)[codes]
    return pd.Categorical(labels).take(codes, allow_fill=True)
