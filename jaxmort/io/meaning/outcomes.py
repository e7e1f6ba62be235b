"""How each life ended: marks of death, and reasons for leaving."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from jaxmort.data.curves import refuse_rows
from jaxmort.data.episodes import names_lives
from jaxmort.data.keys import group_rows
from jaxmort.errors import InputError
from jaxmort.io.labels import vocabulary as words
from jaxmort.io.labels.headings import life_role
from jaxmort.io.labels.vocabulary import plain
from jaxmort.io.log import Log, quoted, some
from jaxmort.io.options import Options
from jaxmort.io.sheets import Block, Coded, is_text

_OF_LEAVING = r"(exit|termination|leaving|withdrawal|decrement|cessation|end)"
_REASON = re.compile(
    rf"reason( code)?|decrement|(reason|cause|mode|type) (for |of )?{_OF_LEAVING}"
    rf"|{_OF_LEAVING} (reason|cause|mode|type|code|status)( code)?"
)
_DEATH = re.compile(r"\b(deaths?|died|dead|deceased|dth|deces|tod|fallecimiento)\b")
_NO_CAUSE = re.compile(r"(0( 0)?|n a|na|none|no|alive|living|(right )?censor(ed)?|event free)?")
_FEW_REASONS = 30


def marked(block: Block, column: int, died_if: tuple[str, ...]) -> np.ndarray:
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


def reasons_column(block: Block, taken: Collection[int]) -> int | None:
    """One that is headed so, or else one with few texts of which some speak of death."""
    free = [at for at in block.names_given()[:200] if at not in taken]
    headed = [at for at in free if _REASON.fullmatch(plain(block.foot(at)))]
    for column in (at for at in free if is_text(block.columns[at]) and not headed):
        labels = set(map(str, block.columns[column][:20_000].tolist()))
        if 1 < len(labels) <= _FEW_REASONS and any(_DEATH.fullmatch(plain(n)) for n in labels):
            return column
    return next(iter(headed), None)


def deaths_by_reason(block: Block, column: int, died_if: tuple[str, ...], log: Log) -> np.ndarray:
    """A life with no reason has not left."""
    labels, name = block.coded(column), quoted(block.name(column))
    log.use("died", block.name(column))
    if died_if:
        asked = {plain(each) for each in died_if}
        fatal, sure = [each for each in labels.labels if plain(each) in asked], True
    else:
        fatal = [each for each in labels.labels if _DEATH.search(plain(each))]
        sure = all(_DEATH.fullmatch(plain(each)) for each in fatal)
    if not fatal or not sure:
        raise InputError(
            f"{block.place}: {name} says why lives left. Say which reasons are deaths with "
            f"--died-if (died_if=), from: {some(list(filter(None, labels.labels)))}."
        )
    if not died_if:
        log.note(
            f"The deaths are the lives with {some(list(map(quoted, fatal)))} in {name}, and the "
            "others are censored. --died-if (died_if=) names other reasons."
        )
    return labels.where(fatal.__contains__)


def causes_of(
    block: Block, column: int, deaths_known: bool, options: Options, log: Log
) -> tuple[np.ndarray, np.ndarray]:
    """Each life's cause, and whether that alone marks a death."""
    labels, name = block.coded(column), quoted(block.name(column))
    log.use("cause", block.name(column))
    if deaths_known:
        died = np.zeros(len(block), bool)
    elif options.died_if:
        known = {label.casefold().removesuffix(".0") for label in labels.labels}
        for value in (each for each in options.died_if if each.casefold() not in known):
            log.note(f"No row has {quoted(value)} in {name}. Check --died-if (died_if=).")
        died = labels.where(bool) & _is_any_of(labels, options.died_if)
    else:
        died = labels.where(lambda label: not _NO_CAUSE.fullmatch(plain(label)))
        others = sorted({labels.labels[code] for code in np.unique(labels.codes[~died])})
        log.note(
            f"Every value in {name} is taken as a cause"
            + f", but {some(list(map(quoted, others)))} as censored" * bool(others)
            + ". --died-if (died_if=) lists the causes."
        )
    # A column of codes with a gap holds 2.0 for 2, but C18.0 is not C18.
    labels = labels.mapped(lambda label: re.sub(r"^(\d+)\.0$", r"\1", label) or "unknown")
    return np.array(labels.labels, object)[labels.codes], died


def _is_any_of(labels: Coded, values: tuple[str, ...]) -> np.ndarray:
    wanted = {value.casefold() for value in values}
    return labels.where(lambda label: label.casefold().removesuffix(".0") in wanted)


def note_repeated_ids(
    block: Block, columns: Mapping[str, np.ndarray], keys: Mapping[str, Coded], log: Log
) -> None:
    """The rows of one life may follow each other, but not overlap or follow its death."""
    ids = [at for at in block.names_given()[:200] if names_lives(plain(block.foot(at)))]
    if not ids or len(set(block.columns[ids[0]].tolist())) == len(block):
        return
    named = {"": block.coded(ids[0]).codes} | {name: each.codes for name, each in keys.items()}
    life, exit = group_rows(named, len(block))[0], columns["exit"]
    entry, died = columns.get("entry", 0 * exit), columns.get("died", np.ones(len(exit), bool))
    order = np.lexsort((entry, life))
    clashes = (entry[order][1:] < exit[order][:-1] - 1e-6) | died[order][:-1]
    repeats = order[1:][(np.diff(life[order]) == 0) & clashes]
    if len(repeats := repeats[block.coded(ids[0]).where(bool)[repeats]]):
        log.note(
            f"{len(repeats):,} row(s) repeat the {quoted(block.name(ids[0]))} of another while it "
            f"is still observed or after its death, first {block.locate(int(repeats.min()))}. Each "
            "row counts as a life of its own: remove any duplicates."
        )
