"""A block of deaths or rates by age, to pieces: one for each sex, period or group in its header."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io.assembly.stacking import curves_of
from jaxmort.io.formats.files import stem_of
from jaxmort.io.labels import headings
from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, NoTableError, quoted
from jaxmort.io.meaning.age_column import age_classes, age_columns
from jaxmort.io.meaning.keys import Keys, key_columns, keys_of, named_columns
from jaxmort.io.meaning.scales import scaled
from jaxmort.io.meaning.series import Series, grouped, series_of, titled_measure, valued
from jaxmort.io.meaning.symbols import RATES, measures_of
from jaxmort.io.meaning.unused import name_unused, numeric_among
from jaxmort.io.numbers import decimal_mark, is_number
from jaxmort.io.options import Options
from jaxmort.io.sheets import Block, Coded, Piece, among, text_of

Measures = dict[str, Series]
_ALSO_KEYS = ("population", "t", "n", "s", "c", "p")


def table_pieces(block: Block, options: Options, log: Log) -> Iterator[Piece]:
    block = _with_metric(block)
    ages = age_columns(block, options)
    free = [column for column in range(len(block.columns)) if column not in ages.spoken_for]
    unkeyed = sorted(set(free) - set(named_columns(block, options.by or ())))
    _candidates(block, unkeyed, options, Log())  # a sheet of notes is no table, whatever its ages
    age, width = age_classes(block, ages, log)
    width = np.where(np.isnan(width), options.width or np.nan, width)
    keep = np.flatnonzero(~np.isnan(age) & ~_subtotals(block, age, log))
    if not len(keep):
        raise NoTableError(f"{block.place} has no row with an age. Check the column of ages.")
    if len(keep) < len(block):
        block, age, width = block.take(keep), age[keep], width[keep]
    log.use("age", block.name(ages.age))
    bare = any(map(is_number, block.coded(ages.age).labels[:2])) and "age" not in options.columns
    if bare and not any(map(headings.names_age, (*block.labels[ages.age], *block.section))):
        log.note(
            f"No column is named age, so {quoted(block.name(ages.age))} is taken as the ages. "
            "--column age=NAME (columns=) chooses another."
        )

    found, indicator = _candidates(block, unkeyed, options, log)
    numeric = {one.column for one in found}
    block.decimal = options.decimal or decimal_mark(block, sorted(numeric))
    if block.decimal == ",":
        log.understand(block.place, "Decimal commas")
    groups = list(filter(None, (measures_of(group, options, log) for group in grouped(found))))
    if not groups:
        raise _no_measure(block, [])

    used = {one.column for group in groups for one in group.values()}
    numeric -= {one.column for one in found if one.role.lower() in _ALSO_KEYS} - used
    free = [column for column in free if column not in numeric and column != indicator]
    cell = block.coded(ages.age).codes
    if indicator is not None:
        cell = cell * len(block.coded(indicator).labels) + block.coded(indicator).codes
    keyed = key_columns(block, free, cell, options)
    keys = keys_of(block, keyed, log)
    nameless = {one.column for one in found if one.role == "n"} - used
    _refuse_hidden_exposure(block, groups[0], sorted({*free, *nameless} - {*keyed}), options)
    name_unused(block, {*used, *keyed, *ages[:4], indicator}, log)
    log.key_columns = keyed
    origin = _origin(block, [column for column in free if column not in keyed])
    if any(one.period for one in found):
        origin["year"] = ""  # a year in the title is then not that of a column without one
    if all(group.keys() & {"qx", "px"} and "lx" not in group for group in groups):
        width = _of_single_years(block.coded(ages.age).labels, age, width, log)
    for measures in groups:
        for piece in _pieces(block, measures, keys, {"age": age, "width": width}, options, log):
            yield replace(piece, origin=origin)
            yield from _select_pieces(block, piece, measures, options)


def _select_pieces(
    block: Block, ultimate: Piece, measures: Measures, options: Options
) -> Iterator[Piece]:
    """The columns of earlier durations that stand beside ultimate rates, by attained age."""
    (role, own), *others = measures.items()
    if others or role not in ("qx", "mx") or own.stated or not words.ULTIMATE.search(own.name):
        return
    early = {}
    for one in (Series(block, at, block.labels[at]) for at in block.names_given()):
        found = words.DURATION.search(one.name)
        if found and not words.ULTIMATE.search(one.name) and one.sex in ("", own.sex):
            early[int(re.sub(r"\D", "", found[0]))] = one
    for duration, one in early.items():
        columns = ultimate.columns | scaled({role: one}, ultimate.columns["age"], options, Log())
        since = {"duration": Coded.constant(str(duration - min(early)), len(block))}
        yield replace(ultimate, keys=ultimate.keys | since, columns=columns, is_select=True)


def _with_metric(block: Block) -> Block:
    """A measure may take two columns to name: `Deaths`, and `Number` or `Rate`."""
    feet = [plain(block.foot(i)).removesuffix(" name") for i in range(len(block.columns))]
    if "measure" not in feet or "metric" not in feet:
        return block
    measure, metric = (block.coded(feet.index(name)) for name in ("measure", "metric"))
    names = np.array([[f"{a} {b}" for b in metric.labels] for a in measure.labels], object)
    columns = list(block.columns)
    columns[feet.index("measure")] = names[measure.codes, metric.codes]
    columns[feet.index("metric")] = np.full(len(block), "", object)
    return replace(block, columns=columns)


def _of_single_years(labels: list[str], age: np.ndarray, width: np.ndarray, log: Log) -> np.ndarray:
    """`55 years, 65 years` are chosen years of age, though `0, 1, 5, 10` start classes."""
    starts = np.unique(age)
    sparse = len(starts) > 1 and np.diff(starts).min() > 1 and np.isnan(width).all()
    if not sparse or not all(re.match(r"\d+ ?[^\W\d]", label) for label in labels):
        return width
    log.note(
        f"Ages such as {quoted(labels[0])} are taken as single years, and those between as "
        "missing. If they start wider classes, give --width (width=)."
    )
    return np.ones(len(age))


def _origin(block: Block, unused: list[int]) -> dict[str, str]:
    """What else is known of the whole block: its period, its sheet, and columns of one value."""
    constant = (i for i in unused[:50] if np.all(block.columns[i] == block.columns[i][0]))
    return {
        "year": next(filter(None, map(headings.period_of, _nearest_titles(block))), ""),
        **{headings.key_name(block.foot(i)): text_of(block.columns[i][0]) for i in constant},
        "sheet": block.tab,
        "section": " ".join(block.section[-1:]),
    }


def _candidates(
    block: Block, free: list[int], options: Options, log: Log
) -> tuple[list[Series], int | None]:
    found, indicator = series_of(block, free, options)
    if named := [one for one in found if one.role not in ("", "other", "n", "censored")]:
        symbol, title = titled_measure(block)
        if symbol == "q" and all(_only_a_rate(one) for one in named):
            log.note(f"The rates are read as qx, going by {quoted(title)}.")
            for one in named:
                one.role = "mx" if options.values == ("mx",) else "qx"
        return named + [one for one in found if one.role in ("n", "censored")], indicator
    role, title = (block.measure, "") if block.measure else titled_measure(block)
    sure = bool(role or options.values)
    if not role:
        role, title = headings.measure_of_title(stem_of(block.file)), stem_of(block.file)
    if len(options.values) == 1 and not block.measure:
        role, title = options.values[0], ""
    chosen = valued(found, any_column=sure) if indicator is None else []
    forces = [one for one in found if not one.role and words.FORCE.search(plain(one.name))]
    if forces and not sure:
        for one in forces:
            one.role, one.is_force = "mx", True
        return forces, indicator
    if not chosen or role in ("", "other"):
        raise _no_measure(block, chosen or valued(found, any_column=True))
    if title:
        log.note(
            f"No column names its measure, so the values are read as {role}, going by "
            f"{quoted(title)}. --values (values=) overrides this."
        )
    for one in chosen:
        one.role = role
    return chosen, None


def _only_a_rate(one: Series) -> bool:
    return one.role == "mx" and not one.stated and "central" not in plain(one.name)


def _no_measure(block: Block, unnamed: list[Series]) -> NoTableError:
    said = " ".join((block.names(), *block.titles[:3]))
    if not unnamed and headings.is_expectancy(said):
        return NoTableError(
            f"{block.place} has life expectancy, but no deaths with exposure and no mx, qx or lx. "
            "Download a table that includes one of those."
        )
    role, name = _likely_measure(block, unnamed)
    advice = [
        f"say what all the values are, as in --values {role} (values=)",
        f"name one column, as in --column {role}={name} (columns=)",
    ]
    sizes = {np.any(v > 1) for _, v in numeric_among(block, [one.column for one in unnamed])}
    if len(sizes) > 1 or (len(unnamed) > 1 and not (unnamed[0].period or unnamed[0].sex)):
        advice.reverse()
    return NoTableError(
        f"{block.place} has ages, but no column is known as deaths, exposure, mx, qx or lx. Its "
        f"columns are {block.names()}. Either {', or '.join(advice)}."
    )


def _likely_measure(block: Block, unnamed: list[Series]) -> tuple[str, str]:
    """A role and a column for advice, going by the values alone."""
    for column, values in numeric_among(block, [one.column for one in unnamed]):
        if np.all(np.diff(values) <= 0) and values[0] in 10 ** np.arange(8):
            return "lx", block.handle(column)
        known = values[~np.isnan(values)]
        rises = len(known) and known.min() >= 0 and known[-1] > max(known.max() / 2, known.min())
        if rises and known.max() <= 1 and np.any(known % 1):
            return "qx", block.handle(column)
    return "qx", "NAME"


def _subtotals(block: Block, age: np.ndarray, log: Log) -> np.ndarray:
    """Rows that sum over a key: marked in a column of notes, or with a total as their year."""
    totals = np.zeros(len(block), bool)
    for column in range(min(len(block.columns), 50)):
        foot = block.foot(column)
        if plain(foot) in ("notes", "note") or headings.key_name(foot) == "year":
            totals |= block.coded(column).where(lambda text: plain(text) in words.TOTALS)
    log.leave_out(
        block.locate, np.flatnonzero(totals & ~np.isnan(age)), "it is a total of other rows"
    )
    return totals


def _refuse_hidden_exposure(
    block: Block, measures: Measures, unused: list[int], options: Options
) -> None:
    """Deaths alone are a cohort; but not if their exposure is there, under a name not known."""
    if set(measures) != {"deaths"} or options.columns.keys() & {"exposure", "at_risk"}:
        return
    deaths = measures["deaths"]
    for column, values in numeric_among(block, unused if deaths.rows is None else ()):
        if np.nansum(values) > 2 * np.nansum(deaths.values()) and np.any(np.diff(values) < 0):
            name = block.handle(column)
            raise InputError(
                f"{block.place} has deaths, and {quoted(block.name(column))} may be the lives "
                f"behind them. Give --column exposure={name} for person-years, --column "
                f"at_risk={name} for lives at the start of each class, or --column exposure=none "
                "to read the deaths as a cohort (columns= in Python)."
            )


def _pieces(
    block: Block,
    measures: Measures,
    keys: Keys,
    classes: dict[str, np.ndarray],
    options: Options,
    log: Log,
) -> Iterator[Piece]:
    first = next(iter(measures.values()))
    keys = _with_constants(block, first, keys)
    columns = scaled(measures, classes["age"], options, log)
    rate = measures.get("mx")
    in_words = rate and rate.role == "mx" and not (rate.stated or block.measure or options.values)
    if rate and rate.is_force:
        curve = curves_of(keys, len(block))[0]
        columns["mx"] = _mean_forces(columns["mx"], classes, curve)
        log.note(
            f"{quoted(rate.name)} is taken as the force of mortality at each exact age, and as "
            f"exponential between them. If it holds for the whole class, give --column "
            f"mx={rate.handle} (columns=)."
        )
    elif in_words and set(columns) & {*RATES, "deaths"} == {"mx"}:
        log.note(
            "The rates are taken as central death rates (mx). If they are probabilities of "
            "dying, give --column qx=NAME (columns=) or --values qx (values=)."
        )
    if first.rows is None:
        yield Piece(block.file, keys, classes | columns, block.locate)
        return
    for role, values in columns.items():
        rows = measures.get(role, first).rows
        assert rows is not None
        taken = {name: labels.take(rows) for name, labels in keys.items()}
        own = {name: column[rows] for name, column in classes.items()} | {role: values}
        yield Piece(block.file, taken, own, among(block.locate, rows))


def _mean_forces(mu: np.ndarray, classes: dict[str, np.ndarray], curve: np.ndarray) -> np.ndarray:
    """Over each class, from the force at its start. The last goes on at the slope before it."""
    order = np.lexsort((classes["age"], curve))
    with np.errstate(all="ignore"):
        rise = np.diff(np.log(mu[order]), append=np.nan)
        rise[np.append(np.diff(curve[order]) != 0, True)] = np.nan
        rise = np.where(np.isnan(rise), np.roll(rise, 1), rise)
        factor = np.expm1(rise) / rise
    found = mu.copy()
    found[order] *= np.where(np.isfinite(factor) & (factor > 0), factor, 1.0)
    return found


def _nearest_titles(block: Block) -> tuple[str, ...]:
    return (*reversed(block.section), block.tab, *block.titles)


def _with_constants(block: Block, series: Series, keys: Keys) -> Keys:
    """Add the keys that hold for the whole series, from its heading or else from the titles."""
    titles = _nearest_titles(block)
    bare_period = next((headings.period_of(t) for t in titles if headings.is_period(t)), "")
    before = {**block.keys, "group": series.group, "sex": series.sex}
    after = {"year": series.period}
    if "sex" not in keys:
        before["sex"] = series.sex or block.keys.get("sex") or headings.sex_of_titles(titles)
    if "year" not in keys:
        after["year"] = series.period or bare_period

    def constants(labels: dict[str, str]) -> Keys:
        return {
            f"{name} in header" if name in keys else name: Coded.constant(label, len(block))
            for name, label in labels.items()
            if label
        }

    return constants(before) | keys | constants(after)
