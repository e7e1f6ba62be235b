"""A reading's log, as the lines that `jaxmort read` prints."""

from collections.abc import Iterator

from jaxmort.data import Data
from jaxmort.data.keys import listing
from jaxmort.io.bundled import shown_name
from jaxmort.io.log import Log, joined_places, some


def account(data: Data, log: Log, most_rows: int | None) -> Iterator[tuple[str, str]]:
    """Each topic, and what is to be said of it."""
    if log.paths:
        yield "Files", some([shown_name(path) for path in dict.fromkeys(log.paths)], 4)
    yield "Data", f"{len(data):,} curve(s) of {data.describe()}"
    for name, column in data.keys.items():
        yield "Key", f"{name}: {listing(column)}"
    for role, names in log.used.items():
        yield "Column", f"{role}: {some(list(names), 4)}"
    if log.unused:
        yield "Not used", some(list(log.unused), 20)
    for statement in log.understood:
        yield "Read as", statement
    told = set(log.notes()) - {*log.assumed, *log.reminders}
    for note in data.notes:
        if note not in told:
            yield "Note", note
    for reason in log.omitted:
        places = log.left_out(reason)
        hidden = len(places[most_rows:]) if most_rows else 0
        more = f" and {hidden:,} more (--all lists them)" if hidden else ""
        rows = f"{len(places):,} row(s), since {reason}"
        yield "Left out", f"{rows}: {joined_places(places[:most_rows])}{more}"
    skipped = list(log.skipped.items())
    for place, reason in skipped[:most_rows]:
        yield "Passed over", f"{place}: {reason}"
    if most_rows and len(skipped) > most_rows:
        yield "Passed over", f"{len(skipped) - most_rows:,} more (--all lists them)"
