"""A block with a row per life, to ages at entry and exit."""

import re

import numpy as np

from jaxmort.data.curves import refuse_rows
from jaxmort.errors import InputError
from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.ages import classes
from jaxmort.io.labels.headings import heading, heads_ages, life_role
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, quoted, some
from jaxmort.io.meaning.keys import keys_of, named_columns
from jaxmort.io.numbers import decimal_mark, is_number, numbers
from jaxmort.io.options import LIFE_ROLES, PER_YEAR, TIME_ROLES, Options
from jaxmort.io.sheets import Block, Piece, text_of

Roles = dict[str, int]
_OLDEST = 130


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
    outcomes = [roles[role] for role in ("died", "censored", "doubtful") if role in roles]
    unclaimed = (i for i in block.names_given() if i not in roles.values())
    measures = {heading(block.foot(column)).role for column in unclaimed} - {"", "other"}
    timed = roles.keys() & {"exit", "time", "duration"} or roles.keys() >= {"lower", "upper"}
    if not outcomes:
        if not timed:  # ages alone are ages at death
            return block.names_given() == [roles.get("age")] == _filled_columns(block)[-1:]
        dated = "age" in roles and "exit" not in roles
        return not (dated or measures - {"t", "T", "n"} or _has_values(block))
    counts = any(is_number(c) and c not in "012" for c in block.coded(outcomes[0]).labels)
    if roles.keys() >= {"entry", "exit"} and not counts:
        return True
    if measures & {"exposure", "deaths", "qx", "q", "mx"}:
        return False
    if timed:
        return not (counts and (measures or any(map(heads_ages, block.labels))))
    return "age" in roles and not counts and not measures and not _counts_up(block, roles["age"])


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
    roles = _roles(block, options, log)
    numeric = {role: roles[role] for role in (*TIME_ROLES, "weight") if role in roles}
    decimal = options.decimal or decimal_mark(block, numeric.values())
    columns = {}
    for role, column in numeric.items():
        values = numbers(block.columns[column], decimal, block.name(column), block.locate)
        unit = options.time_unit.get(role, "years")
        columns[role] = values / PER_YEAR[unit]
        log.use(role + f", from {unit}" * (unit != "years"), block.name(column))
    if "duration" in columns:
        _refuse_mixed_units(block, roles, columns, options)
        columns["exit"] = columns.get("entry", 0) + columns.pop("duration")
    if "upper" in columns:  # R writes a death before the first inspection with no lower end
        unseen = np.isnan(columns["exit"]) & np.isfinite(columns["upper"])
        columns["exit"] = np.where(unseen, columns.get("entry", 0), columns["exit"])
    for role in roles.keys() & {"died", "censored"}:
        marked = _marked(block, roles[role], options.died_if)
        columns["died"] = marked ^ (role == "censored" and not options.died_if)
        log.use(role, block.name(roles[role]))
    if not columns.keys() & {"died", "upper"}:
        log.understand(block.place, "No column marks censoring, so every life ends in death")
    if not options.time_unit and np.any(columns["exit"] > _OLDEST):
        named = re.search("|".join(PER_YEAR), plain(block.name(roles.get("exit", 0))))
        log.note(
            f"Times run to {np.nanmax(columns['exit']):g} and are kept in "
            f"{named[0] if named else 'their own unit'}, so rates are per that unit. "
            "--time-unit (time_unit=) converts them to years."
        )
    keyed = list(dict.fromkeys(named_columns(block, (*(options.by or ()), *options.selected))))
    log.ignore(block.names_but({*roles.values(), *keyed}))
    keys = keys_of(block, keyed, log, by_age=False)
    return Piece(block.file, keys, columns, block.locate, {"sheet": block.tab})


def _roles(block: Block, options: Options, log: Log) -> Roles:
    wanted = {
        role: name for role, name in options.columns.items() if role in (*LIFE_ROLES, "upper")
    }
    given = {role: block.find(name)[0] for role, name in wanted.items() if name}
    taken = {*given.values(), *named_columns(block, options.by or ())}
    guessed = {r: i for r, i in _guessed(block).items() if i not in taken and r not in wanted}
    roles = {role: guessed[role] for role in ("entry", "weight") if role in guessed} | given
    if not roles.keys() & {"exit", "duration"}:
        roles |= _end(block, guessed, "entry" in roles or "entry" in wanted)
    if "upper" in guessed and life_role(block.foot(roles.get("exit", 0))) == "lower":
        roles["upper"] = guessed["upper"]
    if "duration" in roles and "age" in guessed and "entry" not in roles | wanted:
        roles["entry"] = guessed["age"]
        log.note("'age' is taken as the age at entry. --entry NAME or --entry none overrides this.")
    if not roles.keys() & {"died", "censored"} and "died" not in wanted:
        outcome = next((role for role in ("died", "censored") if role in guessed), None)
        if outcome:
            roles[outcome] = guessed[outcome]
        elif "doubtful" in guessed and options.died_if:
            roles["died"] = guessed["doubtful"]
        elif "doubtful" in guessed:
            name = block.foot(guessed["doubtful"])
            raise InputError(
                f"{block.place}: 1 in the column {quoted(name)} may mark a death or a censored "
                f"life. Give --died {name} if it marks a death, or --censored {name} "
                f"(columns={{'died': '{name}'}} in Python)."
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


def _marked(block: Block, column: int, died_if: tuple[str, ...]) -> np.ndarray:
    labels = block.coded(column).mapped(lambda label: label.casefold().removesuffix(".0"))
    yes = {label.casefold() for label in died_if} or words.DIED
    if "censored" in labels.labels and life_role(block.foot(column)) == "censored" and not died_if:
        return labels.where(lambda label: label == "censored")
    if died_if and not yes & set(labels.labels):
        raise InputError(
            f"{block.place}: no row has {some(died_if)} in the column "
            f"{quoted(block.name(column))}. Choose --died-if from: {some(labels.labels)}."
        )
    refuse_rows(
        labels.where(lambda text: not text or not (died_if or text in yes | words.SURVIVED)),
        block.locate,
        lambda row: (
            f"{quoted(block.columns[column][row])} in the column {quoted(block.name(column))} is "
            "neither 1 nor 0. Correct it, or say which values mark a death, as in --died-if 2 "
            "(died_if=)."
        ),
    )
    return labels.where(yes.__contains__)
