"""A scale's table, wide or long, to a value for each single age and year."""

import re
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

import numpy as np

from jaxmort.data.curves import Locate, refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.formats import xtbml
from jaxmort.io.formats.files import stem_of
from jaxmort.io.labels import ages
from jaxmort.io.labels.headings import (
    heading,
    is_period,
    key_name,
    names_age,
    period_of,
    sex_of_label,
    sex_of_titles,
    sexes_of_letters,
)
from jaxmort.io.log import Log, NoTableError, quoted
from jaxmort.io.numbers import decimal_mark, mostly_numbers, numbers
from jaxmort.io.options import Options
from jaxmort.io.sheets import Block, Coded, Piece, among, is_text

EVERY_YEAR = -np.inf

_IMPROVEMENT = re.compile(r"improv|scale|reduction|(?<![a-z])(mi|mp|aa|bb|g2)(?![a-z])", re.I)
_OF_DEATH_RATES = ("q", "m", "l", "d", "qx", "lx", "deaths", "exposure", "population")
_IN_PER_CENT = re.compile(r"(?<![\d.,] )(?<![\d.,])(%|per ?cent|pct)", re.I)
_AND_BEYOND = re.compile(r"^(\u2264|<=) ?|(\+| (and|&) (later|after|beyond|under|younger))$", re.I)
"""The nearest value holds beyond a scale's ends anyway."""
_OLDEST = 150


def of_block(block: Block, options: Options, log: Log) -> Piece:
    count, year_column = len(block), _headed(block, lambda label: key_name(label) == "year")
    age_column = _age_column(block, year_column)
    rest = [at for at in block.names_given() if at not in (age_column, year_column)]
    values = _value_columns(block, rest)
    labelling = [at for at in rest if at not in values and _is_key(block, at)]
    for at in set(rest) - {*values, *labelling}:
        log.ignore(block.name(at), True)
    rows, place = np.tile(np.arange(count), len(values)), np.arange(len(values)).repeat(count)
    locate = among(block.locate, rows)

    def labels(column: int | None, of_heading: Callable[[tuple[str, ...]], str]) -> Coded:
        if column is not None:
            return block.coded(column).take(rows)
        return Coded([of_heading(block.labels[at]) for at in values], place)

    keys = {key_name(block.foot(at)): block.coded(at).take(rows) for at in labelling}
    keys |= _sexes(block, keys.get("sex") or labels(None, _sex_in))
    mark = options.decimal or decimal_mark(block, values)
    found = [numbers(block.columns[at], mark, block.name(at), block.locate) for at in values]
    per = np.array([_per_of(block, at) for at in values])[place]
    years = labels(year_column, _year_in if len(values) > 1 else lambda _: "")
    spans = _ages(labels(age_column, lambda each: each[-1]), locate), _years(years, locate)
    columns = {"improvement": np.concatenate(found), "per": per}
    return _spread(Piece(block.file, keys, columns, locate), *spans)


def of_xtbml(name: str, root: ElementTree.Element) -> Iterator[Piece]:
    content, title = xtbml.subject_of(root)
    if content.casefold() != "projection scale":
        raise NoTableError(
            f"{name} is {quoted(title)} ({content or 'of no stated content'}), which is no "
            "improvement scale. Give the base table first, and then the scale."
        )
    for table in root.findall("Table"):
        axes, (outer, inner, values), factor = xtbml.cells_of(name, table, title)
        by_age = np.isnan(outer).all()
        if not len(values) or axes[:1] != ["age"] or not (by_age or np.all(inner > 1500)):
            raise NoTableError(
                f"{name} ({quoted(title)}) is not by age, or by age and calendar year. Choose "
                "another scale."
            )
        sex = sex_of_titles([table.findtext("MetaData/TableDescription", ""), title])
        columns = {
            "age": inner if by_age else outer,
            "year": np.full(len(values), EVERY_YEAR) if by_age else inner,
            "improvement": values,
            "per": np.full(len(values), np.nan if factor == 1 else factor),
        }
        yield Piece(
            name, {"sex": Coded.constant(sex, len(values))} if sex else {}, columns, lambda _: name
        )


def _headed(block: Block, test: Callable[[str], bool]) -> int | None:
    """`Age / Year` in a corner heads the ages, and `Year` may stand over a row of years."""
    own = (at for at in block.names_given() if not _year_in(block.labels[at]))
    return next((at for at in own if test(block.foot(at))), None)


def _age_column(block: Block, year_column: int | None) -> int | None:
    """None where the ages run across."""
    if year_column is not None and ages.age_of(block.foot(len(block.columns) - 1)):
        return None
    if (named := _headed(block, names_age)) is not None:
        return named
    first = [ages.age_of(_AND_BEYOND.sub("", label)) for label in block.coded(0).labels]
    if (
        not block.foot(0)
        and len(block.columns) > 1
        and all(a and a.start <= _OLDEST for a in first)
    ):
        return 0
    raise NoTableError(
        f"{block.place} has no ages. Head their column 'age'; or put the years down a column "
        "'year', and the ages across."
    )


def _value_columns(block: Block, rest: list[int]) -> list[int]:
    numeric = [at for at in rest if mostly_numbers(block.columns[at])]
    if named := [at for at in numeric if _IMPROVEMENT.search(block.name(at))]:
        return named
    if not numeric or any(heading(block.foot(at)).role in _OF_DEATH_RATES for at in numeric):
        raise NoTableError(
            f"{block.place} has no improvements among {block.names()}. Give the base table first "
            "and then the scale, and head its values 'improvement'."
        )
    return numeric


def _is_key(block: Block, column: int) -> bool:
    """Its labels repeat, and no heading says that it holds rates."""
    labels = block.coded(column).labels
    is_rate = mostly_numbers(block.columns[column]) and any("." in label for label in labels)
    return not is_rate and all(labels) and 2 * len(labels) <= max(len(block), 2)


def _year_in(labels: tuple[str, ...]) -> str:
    """A year that is the whole of a label, or ends one like `X2020`; not that of `MP-2021`."""
    bare = (re.sub(r"^([xy]|year|yr|improvement)[_ ]?", "", each, flags=re.I) for each in labels)
    return next((each for each in bare if is_period(_AND_BEYOND.sub("", each))), "")


def _sex_in(labels: tuple[str, ...]) -> str:
    return sex_of_titles(labels) or next((each for each in labels if len(each) == 1), "")


def _sexes(block: Block, own: Coded) -> dict[str, Coded]:
    """By a column or the headings; or else by the sheet, the titles or the file's name."""
    letters = sexes_of_letters(own.labels)
    named = own.mapped(lambda label: letters.get(label.lower()) or sex_of_label(label) or label)
    if all(named.labels) and (len(named.labels) > 1 or len(named.labels[0]) > 1):
        return {"sex": named}
    sex = sex_of_titles([*block.section, block.tab, *block.titles, stem_of(block.file)])
    return {"sex": Coded.constant(sex, len(own.codes))} if sex else {}


def _per_of(block: Block, column: int) -> float:
    """NaN if nothing says. Cells that bear the sign are fractions once they are read."""
    cells = block.columns[column]
    if is_text(cells) and any(str(cell).rstrip().endswith("%") for cell in cells.tolist()):
        return 0.0
    said = [*block.labels[column], *block.section, *block.titles, block.tab, *block.footer]
    return 100.0 if any(map(_IN_PER_CENT.search, said)) else np.nan


Spans = tuple[np.ndarray, np.ndarray]
"""Each row's first age or year, and how many it stands for."""


def _ages(given: Coded, locate: Locate) -> Spans:
    start, width = ages.classes([_AND_BEYOND.sub("", label) for label in given.labels])
    width = np.where(np.isfinite(width), width, 1)
    sound = (start % 1 == 0) & (start >= 0) & (width >= 1) & (start + width <= _OLDEST + 1)
    refuse_rows(
        ~sound[given.codes],
        locate,
        lambda row: (
            f"{quoted(given.labels[given.codes[row]])} is no whole age. Write it like 65 or 65-69."
        ),
    )
    return start[given.codes], width[given.codes].astype(int)


def _years(given: Coded, locate: Locate) -> Spans:
    if not any(given.labels):
        return np.full(len(given.codes), EVERY_YEAR), np.ones(len(given.codes), int)
    periods = [period_of(label).split("-") for label in given.labels]
    for at in (at for at, period in enumerate(periods) if not period[0] or period[-1] < period[0]):
        raise InputError(
            f"{locate(int(np.argmax(given.codes == at)))}: a value has no calendar year. Write "
            "each like 2020, 2020-2024 or 2037+."
        )
    first, last = np.array([(each[0], each[-1]) for each in periods], float).T
    return first[given.codes], (last - first + 1).astype(int)[given.codes]


def _spread(piece: Piece, ages: Spans, years: Spans) -> Piece:
    counts = ages[1] * years[1]
    rows = np.arange(len(counts)).repeat(counts)
    within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    later, older = np.divmod(within, ages[1][rows])
    spread = piece.take(rows)
    spread.columns |= {"age": ages[0][rows] + older, "year": years[0][rows] + later}
    return spread
