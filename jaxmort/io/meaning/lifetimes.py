"""A block with a row per life, to ages at entry and exit."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from jaxmort.data.curves import refuse_rows
from jaxmort.data.lifetimes import AGE_AT_ENTRY
from jaxmort.errors import InputError
from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.ages import classes
from jaxmort.io.labels.headings import heading, heads_ages, life_role
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, quoted
from jaxmort.io.meaning.date_columns import date_roles, dated_columns
from jaxmort.io.meaning.dates import Dated, ages_from_dates
from jaxmort.io.meaning.keys import keys_of, named_columns
from jaxmort.io.meaning.outcomes import (
    causes_of,
    deaths_by_reason,
    marked,
    note_repeated_ids,
    reasons_column,
)
from jaxmort.io.meaning.unused import name_unused, numeric_among
from jaxmort.io.numbers import decimal_mark, is_number, mostly_numbers, numbers
from jaxmort.io.options import LIFE_ROLES, PER_YEAR, TIME_ROLES, Options
from jaxmort.io.sheets import Block, Piece, is_text, text_of

Roles = dict[str, int]
_OLDEST = 130
_MAY_BE_AN_ID = re.compile(r"(\d+(\.\d{1,3})?|NA)?")
_HINTS = {
    "entry": re.compile(r"^age(?!.* (group|grp|class|cat)\w*$)|\b(entry|enter|start|begin|age$)"),
    "upper": re.compile(r"\b(upper|right|max|high|hi|to|end|until|time ?2|t2)\b"),
    "weight": re.compile(f"^({words.LIVES['number']})$"),
}
_MEANINGS = {
    "entry": "the age at entry",
    "upper": "the age by which a death had happened",
    "weight": "the number of lives in each row",
}


def _guessed(block: Block) -> Roles:
    roles: Roles = {}
    for column in reversed(range(len(block.columns))):
        foot = block.foot(column)
        roles["age" if plain(foot) == "age" else life_role(foot)] = column
    roles.pop("", None)
    return roles


def holds_lifetimes(block: Block, options: Options) -> bool:
    if options.names_lifetimes or options.names_table:
        return options.names_lifetimes
    roles = _guessed(block)
    if name := options.columns.get("censored"):
        roles["censored"] = block.find(name)[0]
    if _is_census(block, roles):
        return False
    dated = date_roles(block, options)
    if name or dated.have_an_end or (dated.named and not any(map(heads_ages, block.labels))):
        return True
    outcomes = [roles[role] for role in ("died", "censored", "doubtful") if role in roles]
    claimed = {column for role, column in roles.items() if role != "number"}
    unclaimed = (i for i in block.names_given() if i not in claimed)
    measures = {heading(block.foot(column)).role for column in unclaimed} - {"", "other"}
    timed = roles.keys() & {"exit", "time", "duration"} or roles.keys() >= {"lower", "upper"}
    if not outcomes:
        if not timed:  # ages alone are ages at death
            return block.names_given() == [roles.get("age")] == _filled_columns(block)[-1:]
        calendar = "age" in roles and "exit" not in roles
        return not (calendar or measures - {"t", "T", "n"} or _has_values(block))
    counts = any(is_number(c) and c not in "012" for c in block.coded(outcomes[0]).labels)
    if roles.keys() >= {"entry", "exit"} and not counts:
        return True
    if measures & {"exposure", "deaths", "qx", "q", "mx"}:
        return False
    if timed:
        return not (counts and (measures or any(map(heads_ages, block.labels))))
    return "age" in roles and not counts and not measures and not _counts_up(block, roles["age"])


def advice_for_records(block: Block) -> str:
    """What to do with rows that are no table, if they look like lives: dated, or in no order."""
    if len(dates := dated_columns(block)) > 1:
        return (
            f"{block.place} seems to have a row for each life, with dates in {block.names(dates)}. "
            "Name those of birth, entry and exit with --birth, --entry and --exit (columns=); "
            "without a date of birth, give ages instead."
        )
    named = block.names_given()
    times = [i for i in named if life_role(block.foot(i)) == "time"]
    marks = [i for i, values in numeric_among(block, named[:200]) if set(values) == {0, 1}]
    aged = [i for i in named if heads_ages(block.labels[i])]
    for column, ages in numeric_among(block, (times if marks else [])[:1] or aged[:1]):
        unordered = len(set(ages)) > 3 and 0.35 < np.mean(np.diff(ages) < 0) < 0.75
        if column in times or (unordered and len(ages) > 5):
            return (
                f"{block.place} seems to have a row for each life. If {quoted(block.name(column))} "
                f"is the age at death or censoring, give --exit {block.handle(column)}; else give "
                "--entry and --duration. Name the mark of a death with --died (columns=). Its "
                f"columns are {block.names()}."
            )
    return ""


def _is_census(block: Block, roles: Roles) -> bool:
    """One life is either dead or censored, but a row of a census counts both."""
    dead = (i for i in block.names_given() if heading(block.foot(i)).role == "deaths")
    dead = (i for i in dead if life_role(block.foot(i)) in ("", "died"))
    pair = [next(dead, None), roles.get("censored")]
    counts = [values for _, values in numeric_among(block, [i for i in pair if i is not None])]
    if len(counts) < 2:
        return False
    if np.any(np.array(counts) > 1):
        return True
    times = numeric_among(block, [roles["time"]] if "time" in roles else [])
    in_order = any(np.mean(np.diff(values, prepend=-1) > 0) > 0.8 for _, values in times)
    return in_order and bool(np.any(np.isin(counts[0] + counts[1], (0, 2))))


def _filled_columns(block: Block) -> list[int]:
    return [column for column, cells in enumerate(block.columns) if np.any(cells != "")]


def _counts_up(block: Block, column: int) -> bool:
    ages = classes([text_of(cell) for cell in block.columns[column][:10].tolist()])[0]
    return bool(np.all(np.diff(ages) == 1))


def _has_values(block: Block) -> bool:
    """`TIME` is also the year of a long table."""
    return any(plain(block.foot(i)) in words.VALUES - {"count"} for i in range(len(block.columns)))


def lifetime_piece(block: Block, options: Options, log: Log) -> Piece:
    filled = np.any([(cells != "") & (cells == cells) for cells in block.columns], axis=0)
    block = block if filled.all() else block.take(np.flatnonzero(filled))
    dated = ages_from_dates(block, options, log)
    block, options = dated.block, dated.options
    roles = _roles(block, options, dated, log)
    numeric = {role: roles[role] for role in (*TIME_ROLES, "weight", "amounts") if role in roles}
    block.decimal = decimal = options.decimal or decimal_mark(block, numeric.values())
    keyed = list(dict.fromkeys(named_columns(block, (*(options.by or ()), *options.selected))))
    keyed = [column for column in keyed if column != roles.get("cause")]
    _ask_about_unused(block, roles, keyed, options)
    columns = {}
    for role, column in numeric.items():
        values = numbers(block.columns[column], decimal, block.name(column), block.locate)
        unit = options.time_unit.get(role, "years")
        if role in ("exit", "duration"):
            values = _completed(values, "upper" in roles or bool(dated.spent), role, options, log)
        columns[role] = values / PER_YEAR[unit]
        log.use(role + f", from {unit}" * (unit != "years"), block.name(column))
    if "duration" in columns:
        _refuse_mixed_units(block, roles, columns, options)
        columns["exit"] = columns.get("entry", 0) + columns.pop("duration")
    if dated.born is not None:
        columns["born"] = dated.born.astype(int).astype(float)
    if "upper" in columns:  # R writes a death before the first inspection with no lower end
        unseen = np.isnan(columns["exit"]) & np.isfinite(columns["upper"])
        columns["exit"] = np.where(unseen, columns.get("entry", 0), columns["exit"])
    for role in sorted(roles.keys() & {"died", "censored"}):
        is_marked = marked(block, roles[role], options.died_if)
        columns["died"] = is_marked ^ (role == "censored" and not options.died_if)
        log.use(role, block.name(roles[role]))
    if "reason" in roles:
        columns["died"] = deaths_by_reason(block, roles["reason"], options.died_if, log)
    cause = {}
    if "cause" in roles:
        cause["cause"], by_cause = causes_of(block, roles["cause"], "died" in columns, options, log)
        columns.setdefault("died", by_cause)
    if dated.died is not None or np.any(dated.outlived):
        columns["died"] = _within_study(block, columns.get("died"), dated)
    if not columns.keys() & {"died", "upper"}:
        log.understand(block.place, "No column marks censoring, so every life ends in death")
    if not options.time_unit and np.any(columns["exit"] > _OLDEST):
        named = re.search("|".join(PER_YEAR), plain(block.name(roles.get("exit", 0))))
        log.note(
            f"Times run to {np.nanmax(columns['exit']):g} and are kept in "
            f"{named[0] if named else 'their own unit'}, so rates are per that unit. "
            "--time-unit (time_unit=) converts them to years."
        )
    name_unused(block, used := {*roles.values(), *keyed, *dated.spent}, log)
    keys = keys_of(block, keyed, log, by_age=False)
    note_repeated_ids(block, columns, keys, log)
    spare = _spare(block, used - {roles.get("amounts"), roles.get("reason")}) | cause
    if dated.age_at_entry is not None:
        spare.setdefault(AGE_AT_ENTRY, dated.age_at_entry)
    return Piece(block.file, keys, columns, block.locate, {"sheet": block.tab}, spare)


def _spare(block: Block, used: Collection[int | None]) -> dict[str, np.ndarray]:
    """The columns that a formula may name: as numbers if they all are, or else as they stand."""
    spare = {}
    for column in (i for i in block.names_given()[:200] if i not in used):
        spare[name := block.name(column)] = cells = block.columns[column]
        with suppress(InputError):
            if is_text(cells) and mostly_numbers(cells[:2000]):
                values = numbers(cells, block.decimal, name, block.locate)
                if block.decimal != "." or not _merges_ids(cells, values):
                    spare[name] = values
    return spare


def _merges_ids(cells: np.ndarray, values: np.ndarray) -> bool:
    """Litters 3.1 and 3.10 are one number, and so are ids that differ after the 16th digit. A
    formula still reads such a column as numbers."""
    if not all(_MAY_BE_AN_ID.fullmatch(text_of(cell)) for cell in cells[:100].tolist()):
        return False
    distinct, count = set(cells.tolist()), len(np.unique(values))
    if len(distinct) == count:
        return False
    ids = set(map(text_of, distinct)) - {"", "NA"}
    spelt = {each.removesuffix(".0").lstrip("0") for each in ids}
    return len(spelt) > count - np.isnan(values).any() and all(map(_MAY_BE_AN_ID.fullmatch, ids))


def _within_study(block: Block, died: np.ndarray | None, dated: Dated) -> np.ndarray:
    """Who died by the study's end. A mark of death outranks what the dates alone imply."""
    if died is None:
        died = np.ones(len(block), bool) if dated.died is None else dated.died
    refuse_rows(
        died & dated.unended,
        block.locate,
        lambda _: "the life is marked as dead, but has no date of exit. Fill it in.",
    )
    return died & ~np.asarray(dated.outlived)


def _completed(
    values: np.ndarray, bounded: bool, role: str, options: Options, log: Log
) -> np.ndarray:
    """Those who die aged 80 in completed years have lived 80.5 on average."""
    if options.completed and bounded:
        raise InputError(
            "Dates and intervals are not completed years. Remove --completed (completed=)."
        )
    if options.completed:
        return values + 0.5
    if (
        role == "exit"
        and not bounded
        and np.all((values == np.floor(values)) & (values <= _OLDEST))
    ):
        log.remind(
            "The ages at exit are all whole numbers, and are taken as exact. If they are rounded "
            "down, as completed years are, give --completed (completed=) to add half a unit."
        )
    return values


def _ask_about_unused(block: Block, roles: Roles, keyed: list[int], options: Options) -> None:
    """Refuse to drop a column whose name and values both suit a role that is not filled."""
    ends = dict(numeric_among(block, [roles["exit"]] if "exit" in roles else []))
    end = next(iter(ends.values()), np.nan)
    unused = [i for i in block.names_given() if i not in (*roles.values(), *keyed)]
    hinted = [
        i for i in unused if any(hint.search(plain(block.foot(i))) for hint in _HINTS.values())
    ]
    for column, values in numeric_among(block, hinted):
        suits = {
            "entry": np.mean(values <= end) > 0.95 and np.any((values > 0) & (values < end)),
            "upper": np.any(values > end) and not np.any(values < end),
            "weight": np.all(values == np.floor(values)) and not np.all(np.diff(values) == 1),
        }
        for role, hint in _HINTS.items():
            settled = role in roles or role in options.columns
            if suits[role] and not settled and hint.search(plain(block.foot(column))):
                raise InputError(
                    f"{block.place}: {quoted(block.name(column))} may be {_MEANINGS[role]}. Give "
                    f"--{role} {block.handle(column)} if it is, or --{role} none if not (columns=)."
                )


def _counts_lives(block: Block, column: int) -> bool:
    """Whole numbers that neither number the rows nor fall, as the number at risk does."""
    for _, values in numeric_among(block, [column]):
        steps = np.diff(values)
        return bool(np.all(values == np.floor(values)) and np.any(steps > 0) and np.any(steps < 0))
    return False


def _roles(block: Block, options: Options, dated: Dated, log: Log) -> Roles:
    wanted = {
        role: name
        for role, name in options.columns.items()
        if role in (*LIFE_ROLES, "upper", "cause")
    }
    given = {role: block.find(name)[0] for role, name in wanted.items() if name}
    taken = {*given.values(), *dated.spent, *named_columns(block, options.by or ())}
    guessed = {r: i for r, i in _guessed(block).items() if i not in taken and r not in wanted}
    roles = {role: guessed[role] for role in ("entry", "weight") if role in guessed} | given
    if not roles.keys() & {"exit", "duration"}:
        roles |= _end(block, guessed, "entry" in roles or "entry" in wanted)
    if "upper" in guessed and "exit" in roles:
        bounds = [values for _, values in numeric_among(block, [roles["exit"], guessed["upper"]])]
        paired = life_role(block.foot(roles["exit"])) == "lower"
        if paired or (len(bounds) == 2 and not np.any(bounds[1] < bounds[0])):
            roles["upper"] = guessed["upper"]
    counted = "number" in guessed and _counts_lives(block, guessed["number"])
    if counted and "weight" not in roles | wanted:
        roles["weight"] = guessed["number"]
    if "duration" in roles and "age" in guessed and "entry" not in roles | wanted:
        roles["entry"] = guessed["age"]
        log.note("'age' is taken as the age at entry. --entry NAME or --entry none overrides this.")
    if not roles.keys() & {"died", "censored"} and "died" not in wanted:
        outcome = next((role for role in ("died", "censored") if role in guessed), None)
        reason = None if dated.dates_of_death else reasons_column(block, {*taken, *roles.values()})
        if outcome:
            roles[outcome] = guessed[outcome]
        elif "cause" in roles:
            pass  # it marks the deaths too
        elif reason is not None and "doubtful" not in guessed:
            roles["reason"] = reason
        elif "doubtful" in guessed and options.died_if:
            roles["died"] = guessed["doubtful"]
        elif "doubtful" in guessed:
            name = block.foot(guessed["doubtful"])
            raise InputError(
                f"{block.place}: 1 in the column {quoted(name)} may mark a death or a censored "
                f"life. Give --died {name} if it marks a death, or --censored {name} "
                f"(columns={{'died': '{name}'}} in Python)."
            )
        elif dated.died is not None:
            log.note(
                "The dates alone say who died: those with a date of death or, in a file with no "
                "such column, of exit. If a column marks the deaths, give --died NAME."
            )
        elif "upper" not in roles and len(block.names_given()) > len(roles) + len(options.by or ()):
            log.note("Every life is taken to end in death. If some are censored, give --died NAME.")
    if "weight" in roles and "weight" not in given:
        log.note(
            f"{quoted(block.name(roles['weight']))} is taken as the number of lives in each row. "
            "If it is not, give --weight none."
        )
    return roles


def _end(block: Block, guessed: Roles, entry_settled: bool) -> Roles:
    """The column that says when observation ends."""
    if "exit" in guessed:
        return {"exit": guessed["exit"]}
    if "lower" in guessed and "upper" in guessed:
        return {"exit": guessed["lower"]}
    if "duration" in guessed:
        return {"duration": guessed["duration"]}
    if "time" in guessed and (entry_settled or "age" in guessed):
        name = block.foot(guessed["time"])
        raise InputError(
            f"{block.place}: {quoted(name)} may be the age at exit or the time since entry. Give "
            f"--exit {name} or --duration {name} (columns= in Python)."
        )
    for role in ("time", "age", "lower"):
        if role in guessed:
            return {"exit": guessed[role]}
    raise InputError(
        f"{block.place} has no column for the age at exit. Name one of {block.names()} with "
        "--exit NAME or --duration NAME (columns= in Python)."
    )


def _refuse_mixed_units(
    block: Block, roles: Roles, columns: dict[str, np.ndarray], options: Options
) -> None:
    entry, duration = columns.get("entry"), columns["duration"]
    if entry is None or options.time_unit or np.any(entry > _OLDEST):
        return
    if np.any(entry + duration > _OLDEST):
        raise InputError(
            f"{block.place}: {quoted(block.name(roles['duration']))} runs to "
            f"{np.nanmax(duration):g}, which does not fit ages at entry in years. Give its unit, "
            "as in --time-unit duration=days (time_unit= in Python)."
        )
