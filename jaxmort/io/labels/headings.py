"""What a column's heading or a table's title says: measure, sex, period and scale."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.ages import age_of, not_an_age
from jaxmort.io.labels.vocabulary import plain, unaccented

_YEAR = r"(?:1[5-9]|2[01])\d\d"
_PERIOD = re.compile(
    rf"(?<![\d.,])({_YEAR})(?:\.00?| ?(?:[-\u2010-\u2015/_]|to|bis) ?({_YEAR}|\d\d))?"
    r"(?![\d]|[.,]\d)"
)
_POWER = r"1(?:[ ,.']?0){2,6}(?!\d)"
_PER = re.compile(
    rf"(?:(?<![a-z])(?:per|pour|pro|je|por|par|x)|[*/\u00d7])[ :_]*"
    rf"({_POWER}k?|thousand|mille?\b|mil\b|million|cent\b)(?: population\b)?"
    rf"|^({_POWER}) ?\*? ?(?=n?[qm])|(\u2030|%)",
    re.IGNORECASE,
)
_SCALES = {"thousand": 1e3, "million": 1e6, "cent": 100.0, "%": 100.0}
_THOUSANDS = re.compile(r"\b(thousands|000s|in 1 ?000s?|en milliers|in tausend)\b")
_BARE_SYMBOL = re.compile(
    r"(?:n|\d{1,2})? ?([qmldeapntsc]) ?(?:x ?t?|x x [1n]|x n)?", re.IGNORECASE
)
_INNER_SYMBOL = re.compile(r"(?<![a-z0-9])n?([qmldeapts])(?:_?x|[(\[]x)(?![a-z])", re.IGNORECASE)
_MEASURES = {role: re.compile(pattern) for role, pattern in words.MEASURES.items()}


class Heading(NamedTuple):
    role: str = ""
    """A key of `vocabulary.MEASURES`, or one letter, in its own case, for a symbol such as Lx."""
    sex: str = ""
    period: str = ""
    per: float = 0
    thousands: bool = False
    rest: str = ""
    """The words that say none of these."""


@lru_cache(maxsize=4096)
def heading(label: str) -> Heading:
    text = unaccented(label[:400])
    per, period = per_of(text), period_of(text)
    text = _PERIOD.sub(" ", _PER.sub(" ", text))
    tokens = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", text))
    sex = ""
    if not _BARE_SYMBOL.fullmatch(" ".join(tokens)):
        sexes = [_sex_of_word(token.casefold()) for token in tokens]
        sex = _one_sex(set(sexes))
        tokens = [token for token, named in zip(tokens, sexes, strict=True) if not named]
    remainder = " ".join(tokens)
    role, rest = _role(text, remainder)
    thousands = bool(_THOUSANDS.search(plain(label)))
    return Heading(role, sex, period, per, thousands, rest)


def _role(text: str, remainder: str) -> tuple[str, str]:
    if bare := _BARE_SYMBOL.fullmatch(re.sub(r"^([qlmd] ?)y$", r"\1x", remainder)):
        return bare[1], ""
    said = plain(remainder)
    inner = _INNER_SYMBOL.search(text)
    for role, pattern in _MEASURES.items():
        if inner and role == "px":  # from here on, a symbol says more than the words around it
            return inner[1], " ".join(said.replace(plain(inner[0]), "", 1).split())
        if pattern.search(said):
            return role, " ".join(pattern.sub(" ", said).split())
    return "", said


@lru_cache(maxsize=4096)
def names_age(label: str) -> bool:
    said = plain(label)
    if not words.AGE.search(said) or age_of(label) or not_an_age(label):
        return False
    return said == "lower" or not (heading(label).role or class_role(label))


def heads_ages(labels: tuple[str, ...]) -> bool:
    """`ages x to x+1` may be one line of a measure's heading."""
    filled = [label for label in labels if not words.UNIT.fullmatch(label)]
    if not any(map(names_age, filled)):
        return False
    if names_age(filled[-1]) and (len(filled) == 1 or words.PLAIN_AGE.match(plain(filled[-1]))):
        return True
    return not heading(filled[-1]).role and not heading(" ".join(filled)).role


def names_key(label: str) -> bool:
    said = plain(label)
    return any(key.fullmatch(said) for key in (words.SEX_KEY, words.YEAR_KEY, words.OTHER_KEY))


def key_name(label: str) -> str:
    """The name of the key in a column with this heading: `sex` for `Gender`."""
    said = plain(label)
    for name, pattern in (("sex", words.SEX_KEY), ("year", words.YEAR_KEY)):
        if pattern.fullmatch(said):
            return name
    if said == "pop name":
        return "population"
    if re.fullmatch(r"(single )?race( \d+)?", said):
        return "race"
    return label.lower() if names_key(label) else label


def is_expectancy(text: str) -> bool:
    return bool(re.search(r"expecta|esperan|erwartung|speranza|\be ?x\b", text.lower()))


def class_role(label: str) -> str:
    said = plain(label)
    found = (role for role, pattern in words.CLASS_COLUMNS.items() if pattern.fullmatch(said))
    return "" if said == "age interval" else next(found, "")


@lru_cache(maxsize=4096)
def life_role(label: str) -> str:
    said = plain(label)
    return next((role for role, pattern in words.LIVES.items() if re.fullmatch(pattern, said)), "")


def per_of(text: str) -> float:
    """The scale in `per 100,000`, `1000 qx` or `%`; 0 if there is none."""
    match = _PER.search(unaccented(text[:400]))
    if not match:
        return 0
    said = (match[1] or match[2] or match[3]).lower()
    digits = re.sub(r"\D", "", said.replace("k", "000"))
    return float(digits) if digits else _SCALES.get(said, 1e3)


def period_of(text: str) -> str:
    """The one year or span of years in the text, as `2019` or `2022-2024`."""
    periods = set()
    for first, last in _PERIOD.findall(text[:400]):
        if len(last) == 2:
            last = str(int(first) + (int(last) - int(first)) % 100)
        periods.add(f"{first}-{last}" if last and last != first else first)
    return periods.pop() if len(periods) == 1 else ""


def is_period(text: str) -> bool:
    return bool(_PERIOD.fullmatch(text))


@lru_cache(maxsize=4096)
def _sex_of_word(word: str, letters: str = "") -> str:
    if len(word) == 1:
        return words.SEX_LETTERS[word] if word in letters else ""
    return next((sex for sex, pattern in words.SEXES.items() if pattern.fullmatch(word)), "")


def _one_sex(sexes: set[str]) -> str:
    single = sexes & {"female", "male"}
    return single.pop() if len(single) == 1 else "total" if single or "total" in sexes else ""


def sexes_of_letters(letters: Iterable[str]) -> dict[str, str]:
    """What each letter stands for, if they make a known pair, with or without a total."""
    own = {letter.lower() for letter in letters} - {"t", "b"}
    pair = next((pair for pair in words.SEX_PAIRS if set(pair) == own), None)
    return {pair[0]: "male", pair[1]: "female", "t": "total", "b": "total"} if pair else {}


def sex_of_label(label: str) -> str:
    """The sex that a whole label stands for, such as `Males` or `Both sexes`."""
    said = plain(label)
    if words.BOTH_SEXES.search(said) or said == "all persons":
        return "total"
    return _sex_of_word(re.sub(r"^(sexe?|gender) ", "", said), "".join(words.SEX_LETTERS))


def sex_of_titles(titles: Iterable[str]) -> str:
    """The sex in the first title that speaks of sex."""
    for title in titles:
        said = plain(title)
        named = {_sex_of_word(word) for word in said.replace("of man", "").split()}
        named &= {"female", "male"}
        if named:
            return named.pop() if len(named) == 1 else ""
        if words.BOTH_SEXES.search(said) or (len(said) > 1 and sex_of_label(title)):
            return "total"
    return ""


def measure_of_title(title: str) -> str:
    """The measure that a title names, if it names just one."""
    said, found = plain(_PER.sub(" ", title[:400])), []
    if symbol := _INNER_SYMBOL.search(title[:400]):
        return symbol[1]
    for role, pattern in _MEASURES.items():
        said, count = pattern.subn(" ", said)
        found += [role] * bool(count)
    if len(found) > 1 and found[0] != "deaths":
        found = [role for role in found if role != "population"]
    if found == ["deaths"] and per_of(title):
        return "mx"
    return found[0] if len(found) == 1 else ""
