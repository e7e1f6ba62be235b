"""The Society of Actuaries' tables: XTbML, and its export as a sheet."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from xml.etree import ElementTree

import numpy as np

from jaxmort.data.curves import ONLY_ULTIMATE
from jaxmort.errors import InputError
from jaxmort.io import limits
from jaxmort.io.formats.workbooks import chosen
from jaxmort.io.labels.headings import sex_of_titles
from jaxmort.io.log import Log, NoTableError, quoted
from jaxmort.io.options import Options
from jaxmort.io.sheets import Coded, Piece, Sheet, text_of

_MORTALITY = re.compile(r"mortality|cso|life table|group life|\badb\b", re.IGNORECASE)
# Tables of other things are also filed under mortality.
_OTHER = re.compile(
    r"\bfactors\b|^scale\b|remarriage|plus waiver|incidence|recovery|\blapse", re.IGNORECASE
)
_AGE_RANGE = re.compile(r"\W*(Basis:|Minimum|Maximum).*", re.DOTALL)


@dataclass
class _Table:
    label: str
    description: str
    age: np.ndarray
    values: np.ndarray
    axis: str = ""
    """The name of the second axis, if there is one, and `across` its value in each cell."""
    across: np.ndarray | None = None


def is_export(sheet: Sheet) -> bool:
    firsts = {text_of(cell) for cell in sheet.cells[:60, 0].tolist()}
    return firsts >= {"Row\\Column", "Scaling Factor:"}


def tree_of_export(sheet: Sheet) -> ElementTree.Element:
    """The export has XTbML's fields as rows, so it is read as the tree that it came from."""
    add = ElementTree.SubElement
    root = ElementTree.Element("XTbML")
    fields, values = add(root, "ContentClassification"), None
    across: list[str] = []
    for first, *rest in map(sheet.row, range(len(sheet))):
        if first.startswith("Table #"):
            table = add(root, "Table")
            fields, values, across = add(table, "MetaData"), add(table, "Values"), []
        elif first.endswith("->id:"):
            for axis in filter(None, rest):
                add(add(fields, "AxisDef"), "AxisName").text = axis
        elif first.endswith(":"):
            add(fields, re.sub(r"\W", "", first)).text = " ".join(rest).strip()
        elif first == "Row\\Column":
            across = list(filter(None, rest))
        elif first and across and values is not None:
            line = add(values, "Axis", {"t": first} if len(across) > 1 else {})
            for label, cell in zip(across, rest, strict=False):
                add(line, "Y", t=label if len(across) > 1 else first).text = cell
    return root


def subject_of(root: ElementTree.Element) -> tuple[str, str]:
    """Its kind of content, and its title."""
    content = root.findtext("ContentClassification/ContentType", "").strip()
    return content, " ".join(root.findtext("ContentClassification/TableName", "").split())


def pieces_of(name: str, root: ElementTree.Element, options: Options, log: Log) -> Iterator[Piece]:
    content, title = subject_of(root)
    if not _MORTALITY.search(content) or _OTHER.search(title):
        raise NoTableError(
            f"{name} is {quoted(title)} ({content or 'of no stated content'}), which is not a "
            "table of death rates. Choose a mortality table."
        )
    if "ADB" in content:
        log.note(f"{quoted(title)} counts accidental deaths only.")
    log.understand(name, f"XTbML: {content}")
    elements = root.findall("Table")
    tables = _merged([t for one in elements if (t := _table(name, one, title, options, log))])
    if not tables:
        raise NoTableError(
            f"{name} ({quoted(title)}) has no death rates by age: it is empty, or by month or "
            "year since a claim. Choose another table."
        )
    select = [table for table in tables if table.axis == "duration"]
    if select and len(select) < len(tables):
        for table in tables:
            kind = "select" if table.axis == "duration" else "ultimate"
            table.label = kind if len(tables) == 2 else f"{kind}: {table.label}"
    if len({table.label for table in tables}) < len(tables):
        for number, table in enumerate(tables, 1):
            table.label += f" ({number})"
    flag = ",".join(str(n) for n, table in enumerate(tables, 1) if table.axis == "duration")
    labels = chosen(name, [table.label for table in tables], options.sheet)
    for table in tables:
        if table.axis == "duration" and not options.sheet and len(select) < len(tables):
            log.note(f"{ONLY_ULTIMATE} For select rates give --sheet {flag} (sheet=).")
            if len(select) == 1:
                yield _by_duration(_piece(name, table, title, False, content, Log()))
        elif table.label in labels:
            yield _piece(name, table, title, len(tables) > 1, content, log)


def _by_duration(select: Piece) -> Piece:
    keys, age = dict(select.keys), select.columns["age"]
    counted = keys.pop("issue_age", None) or keys.pop("duration")
    years = np.array(counted.labels, float)[counted.codes]
    years = age - years if "issue_age" in select.keys else years - years.min()
    columns = select.columns | {"width": np.ones(len(age))}
    return replace(
        select, keys=keys | {"duration": Coded.of(years)}, columns=columns, is_select=True
    )


def tree_of(name: str, text: str) -> ElementTree.Element:
    limits.check(name, len(text), "bytes of XML")
    if re.search(r"<html|<!doctype html", text[:2000], re.IGNORECASE):
        raise NoTableError(
            f"{name} is a web page, perhaps a log-in page. Download the data again, or save the "
            "table as CSV."
        )
    if "<!DOCTYPE" in text:  # entities can expand without bound
        raise NoTableError(f"{name} declares a document type, which XTbML does not. Remove it.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{name} is not well-formed XML ({error}). Download it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "XTbML":
        raise NoTableError(f"{name} is XML, but not XTbML. Save the table as CSV.")
    return root


def cells_of(
    name: str, element: ElementTree.Element, label: str
) -> tuple[list[str], np.ndarray, float]:
    """A table's axes; each cell's place on the outer one (NaN if there is just one), its place on
    the inner one, and its value; and the scaling factor."""
    axes = [axis.findtext("AxisName", "").lower() for axis in element.findall("MetaData/AxisDef")]
    try:
        cells = [
            (float(axis.get("t", "nan")), float(cell.attrib["t"]), float(cell.text))
            for axis in element.findall("Values/Axis")
            for cell in axis.iter("Y")
            if cell.text and cell.text.strip()
        ]
        scale = 10.0 ** float(element.findtext("MetaData/ScalingFactor") or 0)
    except (ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"{name}, table {quoted(label)}: a cell is not a number ({quoted(error)}). Correct it."
        ) from None
    return axes, np.array(cells).reshape(-1, 3).T, scale


def _table(
    name: str, element: ElementTree.Element, title: str, options: Options, log: Log
) -> _Table | None:
    description = " ".join(element.findtext("MetaData/TableDescription", title).split())
    label = _AGE_RANGE.sub("", description) or title
    axes, (outer, inner, values), scale = cells_of(name, element, label)
    yearly = len(values) and np.all(inner > 1500) and not np.isnan(outer).any()
    if not len(values) or _OTHER.search(label) or not (yearly or axes[:1] == ["age"]):
        log.skipped[f"{name}, table {quoted(label)}"] = "it has no death rates by age"
        return None
    if scale != 1 and not options.per and not 1 < values.max() <= scale:
        raise InputError(
            f"{name}, table {quoted(label)}: its scaling factor is {scale:g}, but its values do "
            f"not show it. Give --per {scale:.10g} (per=) to apply it, or --per 1."
        )
    if (per := options.per or scale) != 1:
        log.understand(name, f"Values per {per:,.10g}")
        values = values / per
    if np.isnan(outer).all():
        return _Table(label, description, inner, values)
    return _Table(label, description, outer, values, "year" if yearly else "duration", inner)


def _merged(tables: list[_Table]) -> list[_Table]:
    """An abridged table comes in parts, one for each width of class."""
    merged = tables[:1]
    for table in tables[1:]:
        last = merged[-1]
        alike = re.sub(r"\W", "", table.label) == re.sub(r"\W", "", last.label)
        if alike and not table.axis and not last.axis and table.age.min() > last.age.max():
            last.age = np.append(last.age, table.age)
            last.values = np.append(last.values, table.values)
        else:
            merged.append(table)
    return merged


def _piece(name: str, table: _Table, title: str, several: bool, content: str, log: Log) -> Piece:
    age, n = table.age, len(table.age)
    sex = sex_of_titles([table.description, title])
    constants = {"table": table.label if several else "", "sex": sex}
    keys = {key: Coded.constant(label, n) for key, label in constants.items() if label}
    if table.across is not None and (table.axis == "year" or "[x-t]" in table.description):
        keys[table.axis] = Coded.of(table.across)
    elif table.across is not None:
        keys["issue_age"] = Coded.of(age)
        age = age + table.across - min(table.across.min(), 1)
        log.understand(name, "Select rates: a curve for each age at issue, by attained age")
    measure = "lx" if content == "Life Table" and table.values.max() > 1 else "qx"
    width = np.full(n, np.nan)
    if table.across is None and n > 1 and np.any(np.diff(age) > 1):
        if measure == "lx" or "abridged" in f"{title} {table.description}".lower():
            width[:-1] = np.diff(age)
            width[-1] = np.inf if measure == "lx" or table.values[-1] == 1 else width[-2]
        else:
            width[:] = 1
            log.note(f"{quoted(title)} skips ages: each value is taken as the rate for one year.")
    log.use(measure, table.label)
    columns = {"age": age, "width": width, measure: table.values}
    return Piece(
        name, keys, columns, lambda row: f"{name}, table {quoted(table.label)}, age {age[row]:g}"
    )
