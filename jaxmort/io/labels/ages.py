"""Age labels, such as `1-4`, `<1 year`, `100 and over` and `2 Jahre`, to classes."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.vocabulary import plain, unaccented

_UNITS = re.compile(
    r"(?<![a-z])(years?|yrs?|y|jahren?|jahre?|ans?|anos?|ann[io]|jaar|ar|lat|ages?d?|old|of|alter"
    r"|x|de|von|from|revolus?|exact)(?![a-z])\.?|_|^'|\*+$|[ .]{3,}$|\[(note )?\w\]$|\(\w?\)$"
)
_PREFIX = re.compile(r"^age\b[a-z ]*[,:] *(?=\S)", re.IGNORECASE)
_EASTERN_YEARS = re.compile("[세歳才岁歲]")
_EASTERN_MORE = re.compile("이상|及?以上")
_N = r"(-?\d{1,9}(?:[.,]\d+)?(?:e[-+]?\d\d?)?)"
_BELOW = r"(?:<|under|below|less than|lt|unter|moins|menos|menor(?:es)?|meno di|jonger dan)"
_MORE = (
    r"(?:over|older|above|more|up|upwards|plus|mehr|alter|mas|mais|piu|oltre|ouder|meer|derover)"
)
_AND = r"(?:and|or|&|und|oder|u\.|et|ou|o|e|en|og|och|eller)"
_FORMS = {
    "single": re.compile(_N),
    "range": re.compile(rf"{_N} ?(?:-+|to|t|a|bis|tot|\.\.|:|/) ?{_N}"),
    "interval": re.compile(
        rf"[\[(] ?(\d+(?:\.\d+)?) ?[,;-] ?{_N} ?[)\[]|{_N} ?(?:-|to|bis)? ?{_BELOW} ?{_N}"
    ),
    "closed": re.compile(rf"\[ ?(\d+(?:\.\d+)?) ?[,;-] ?{_N} ?\]"),
    "cut": re.compile(rf"\( ?(\d+(?:\.\d+)?) ?[,;-] ?{_N} ?\]"),
    "below": re.compile(rf"{_BELOW} ?{_N}"),
    "open": re.compile(
        rf"{_N} ?(?:\+|-|-? ?(?:inf|w|\u03c9|\u221e)|{_AND} ?\+?|{_AND}? ?{_MORE})"
        rf"|(?:>=|\u2265|ge|ab) ?{_N}|[\[(]{_N} ?[,;] ?(?:inf|\u221e) ?[)\]]"
    ),
}
_DATE = re.compile(
    r"\d{4}-\d\d-\d\d.*|\d+[/.]\d+[/.]\d+|(\d+\W+)?(jan|apr|ma[iy]|sep|o[ck]t)[a-z]*\W*\d*", re.I
)


class Age(NamedTuple):
    start: float
    end: float = math.nan
    is_range: bool = False
    """In `1-4` and `0-1`, only the other labels tell whether the end is part of the class."""


@lru_cache(maxsize=4096)
def age_of(label: str) -> Age | None:
    if len(label) > 60:
        return None
    text = _EASTERN_MORE.sub("+", _EASTERN_YEARS.sub("", _PREFIX.sub("", label)))
    text = re.sub(r"[\u2010-\u2015\u2212~]", "-", unaccented(text).lower())
    text = " ".join(_UNITS.sub(" ", re.sub(r"^(age|y)(?=lt|ge)", "", text)).split())
    for form, pattern in _FORMS.items():
        if match := pattern.fullmatch(text):
            ends = [float(group.replace(",", ".")) for group in match.groups() if group]
            if form == "below":
                return Age(0, ends[0])
            if form == "open":
                return Age(ends[0], math.inf)
            end = ends[1] if len(ends) > 1 else math.nan
            return Age(ends[0], end, is_range=form in ("range", "closed"))
    return None


def not_an_age(label: str) -> str:
    """Why a row with this label belongs to no class, where that is plain."""
    said = plain(_PREFIX.sub("", label))
    if words.TOTAL_AGE.fullmatch(said):
        return "a total is not an age"
    return "the age is not stated" if words.UNKNOWN_AGE.fullmatch(said) else ""


def looks_like_date(label: str) -> bool:
    return bool(_DATE.fullmatch(label))


def classes(labels: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each label's first age (NaN if it is no age) and width (NaN if it does not say)."""
    ages = [age_of(label) or Age(math.nan) for label in labels]
    start, end, is_range = (np.array(column, float) for column in zip(*ages, strict=True))
    end = np.where(is_range == 1, true_ends(start, end, is_range == 1), end)
    # Eurostat's open class does not say where it starts.
    unstated = [plain(label) in ("y open", "open ended age class") for label in labels]
    if any(unstated) and np.isfinite(start).any():
        start[unstated], end[unstated] = np.nanmax(np.fmax(end, start + 1)), np.inf
    return start, end - start


def true_ends(start: np.ndarray, end: np.ndarray, is_range: np.ndarray) -> np.ndarray:
    """Where ranges end: `1-4, 5-9` count completed years, but `0-1, 1-2` are exact ages."""
    ends = end[is_range & np.isfinite(end)]
    touching = np.isin(end, start) & (end > start)
    meet = np.count_nonzero(touching & is_range)
    if np.any(ends % 1) or (meet and meet >= np.count_nonzero(np.isin(ends + 1, start))):
        return end
    return np.where(touching & (end == 1), end, end + 1)
