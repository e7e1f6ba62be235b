"""All the pieces of a reading, to one checked container."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from jaxmort.data import Data, Table, build_lifetimes, build_table
from jaxmort.data.all_causes import with_all_causes
from jaxmort.data.causes import CAUSE, with_curve_for_each_cause
from jaxmort.data.curves import Note, has_keys
from jaxmort.data.keys import label
from jaxmort.data.kinds import OF_TABLES
from jaxmort.data.lifetimes import doubts_on_weights, unobserved
from jaxmort.data.table import kind_of
from jaxmort.errors import InputError
from jaxmort.io import limits
from jaxmort.io.assembly import counts, life_tables
from jaxmort.io.assembly.joining import joined
from jaxmort.io.assembly.stacking import curves_of, kept_apart, stacked
from jaxmort.io.labels.headings import key_name, sex_of_label
from jaxmort.io.log import Log, some
from jaxmort.io.options import DATE_OPTIONS, PER_YEAR, Options, flag_of
from jaxmort.io.sheets import Coded, Piece

_WHOLE = re.compile(r"-?(0|[1-9]\d{0,17})")
_DECIMAL = re.compile(r"-?(0|[1-9]\d{0,9})(\.\d{0,9}[1-9])?")


def container_of(pieces: list[Piece], options: Options, log: Log) -> Data:
    data = _container([piece for piece in pieces if not piece.is_select], options, log)
    if select := [piece for piece in pieces if piece.is_select]:
        # Where they cannot be had, a study says that it uses ultimate rates.
        with suppress(InputError):
            data = replace(data, select_rates=_container(select, Options(), Log()))
    data = with_all_causes(data)
    return replace(data, levels=_levels(log.levels)) if log.levels else data


def _levels(by_column: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Also under the names and labels that such columns get as keys."""
    of_keys = {key_name(name): order for name, order in by_column.items()}
    levels = of_keys | by_column
    if "sex" in levels:
        levels["sex"] = tuple(n for each in levels["sex"] for n in (each, sex_of_label(each)) if n)
    return levels


def _container(pieces: list[Piece], options: Options, log: Log) -> Data:
    lives = [piece for piece in pieces if "exit" in piece.columns]
    if len(lives) < len(pieces):
        tables = [piece for piece in pieces if "exit" not in piece.columns]
        pieces = lives + joined(tables, options, log)
    _refuse_mixtures(pieces, log)
    whole = stacked(kept_apart(pieces, log))
    if options.per and not whole.measures & {"mx", "qx", "exposure"}:
        raise InputError(
            f"--per (per=) scales mx, qx or exposure, and {whole.file} has none. Remove it."
        )
    for name in ("open_last", "width") if lives else ("completed", *DATE_OPTIONS):
        if getattr(options, name):
            raise InputError(f"{flag_of(name)} does not apply to {_kind(whole)}. Remove it.")
    for name in options.by or ():
        if not {name.casefold(), key_name(name).casefold()} & {k.casefold() for k in whole.keys}:
            raise InputError(
                f"{whole.file} has no key '{name}' for --by (by=). Its columns are "
                f"{some(log.column_names(), 30)}."
            )
    curve, labels = curves_of(whole.keys, len(whole))
    keys = {name: _typed(column) for name, column in labels.items()}
    if not lives and (named := options.columns.get(CAUSE)):
        keys = _with_key_of_causes(keys, named, whole.file)
    if lives:
        data: Data = build_lifetimes(
            **whole.columns,
            covariates=whole.covariates,
            keys=keys,
            curve=curve,
            locate=whole.locate,
        )
        empty = np.flatnonzero(unobserved(**whole.columns))
        log.leave_out(whole.locate, empty, "exit is not after entry")
        doubts = doubts_on_weights(data.columns["weight"], data.columns["exit"])
        data = replace(data, notes=(*log.notes(), *doubts))
        return _by_cause(data) if options.columns.get(CAUSE) else data
    limits.check(whole.file, int(np.bincount(curve).max()), "classes in a curve")
    if (spare := life_tables.empty_alternatives(whole.columns, curve)).any():
        log.leave_out(whole.locate, np.flatnonzero(spare), "it is empty and overlaps other classes")
        whole, curve = whole.take(np.flatnonzero(~spare)), curve[~spare]
        kept, curve = np.unique(curve, return_inverse=True)
        keys = {name: column[kept] for name, column in keys.items()}
    columns = life_tables.with_misprints_mended(whole.columns, curve, whole.locate, log)
    columns = life_tables.with_ax(life_tables.with_open_ends(columns, curve, log), curve, log)
    columns = counts.credible(_with_deaths(columns, log), whole.file, options.per, log)
    columns = life_tables.with_last_classes(columns, curve, options.open_last, log)
    columns = counts.with_censored(columns, curve, whole.locate, log)
    table = build_table(
        columns["age"], columns, width=columns["width"], keys=keys, curve=curve, locate=whole.locate
    )
    table = life_tables.without_false_ax(table, log)
    _note_fragments(table, whole, curve, log)
    if (per_year := PER_YEAR[options.time_unit.get("exit", "years")]) != 1:
        powers = {"age": -1, "width": -1, "exposure": -1, "ax": -1, "mx": 1}
        scaled = {name: v * per_year ** powers.get(name, 0) for name, v in table.columns.items()}
        table = replace(table, columns=scaled)
    return replace(table, notes=(*log.notes(), *table.notes))


def _with_key_of_causes(
    keys: dict[str, np.ndarray], named: str, file: str
) -> dict[str, np.ndarray]:
    if named.casefold() not in map(str.casefold, keys):
        raise InputError(
            f"{file} has no key '{named}' for --cause. Its keys are {some(list(keys))}."
        )
    return {CAUSE if n.casefold() == named.casefold() else n: each for n, each in keys.items()}


def _by_cause(lives: Data) -> Data:
    spare = dict(lives.covariates)
    died, labels = lives.columns["died"] > 0, Coded.of(spare.pop(CAUSE))
    # Only the labels of deaths say whether causes are numbers.
    cause = _typed(labels.take(np.where(died, np.arange(len(died)), np.argmax(died))))
    return with_curve_for_each_cause(replace(lives, covariates=spare), cause)


def _kind(piece: Piece) -> str:
    if "exit" in piece.columns:
        return "individual lifetimes"
    name = "exposure" if piece.measures >= {"mx", "exposure"} else kind_of(piece.columns)
    return OF_TABLES[name].wording


def _refuse_mixtures(pieces: list[Piece], log: Log) -> None:
    first = pieces[0]
    shared = first.measures
    for piece in pieces:
        shared &= piece.measures
        usable = shared & {"deaths", "mx", "qx", "lx", "exit"}
        if _kind(piece) != _kind(first) or not usable:
            held = [f"{_kind(one)} ({', '.join(sorted(one.measures))})" for one in (first, piece)]
            raise InputError(
                f"{first.locate(0)} starts {held[0]}, but {piece.locate(0)} starts {held[1]}. "
                "Read one kind of data at a time: name the files, or choose with --sheet or "
                "--values."
            )
    lost = frozenset().union(*(piece.measures for piece in pieces)) - shared
    if lost and "exit" in shared:
        raise InputError(
            f"Only some of the files of lifetimes have {some(sorted(lost))}. Give all the same "
            "columns, or read them one at a time."
        )
    if lost - {"Lx"}:
        log.note(
            f"Only the measures that every table has are kept, not {some(sorted(lost - {'Lx'}))}."
        )


def _note_fragments(table: Table, whole: Piece, curve: np.ndarray, log: Log) -> None:
    """A slip in one row's key makes a curve of that row alone."""
    sizes = np.diff(table.offsets)
    alone = np.flatnonzero(sizes == 1)
    if 0 < len(alone) <= 5 and sizes.max() >= 10:
        for one in alone.tolist():
            text = (
                f"{whole.locate(int(np.argmax(curve == one)))} is the only row of its curve "
                f"({label(table.keys, one)}). Check the spelling of its keys."
            )
            own = {name: column[one] for name, column in table.keys.items()}
            log.note(Note.on(partial(has_keys, own), text))


def _with_deaths(columns: dict[str, np.ndarray], log: Log) -> dict[str, np.ndarray]:
    for rate, size in (("mx", "exposure"), ("qx", "at_risk")):
        if "deaths" not in columns and columns.keys() >= {rate, size}:
            log.note(f"Deaths are taken as {rate} times {size}. --values {rate} reads rates only.")
            return columns | {"deaths": columns[rate] * columns[size]}
    return columns


def _typed(column: Coded) -> np.ndarray:
    """Keys that are all numbers become numbers, unless that would change how they are written."""
    used, codes = np.unique(column.codes, return_inverse=True)
    labels = [column.labels[code] for code in used.tolist()]
    for pattern, kind in ((_WHOLE, int), (_DECIMAL, float)):
        if all(map(pattern.fullmatch, labels)):
            return np.array([kind(label) for label in labels])[codes]
    return np.array(labels, object)[codes]
