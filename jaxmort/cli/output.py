"""Results on their way out: to a file whose extension picks the format, or to the terminal."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxmort.errors import InputError
from jaxmort.storage.files import checked_output, refuse_overwriting
from jaxmort.storage.tables import WRITERS, write
from jaxmort.storage.text import printable

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.api.result import Result

OTHER_INPUTS = "jaxmort.other_inputs"


def file_option(flag: str, help: str, suffixes: Collection[str] = WRITERS) -> Callable[[Any], Any]:
    def checked(_: click.Context, __: click.Parameter, out: Path | None) -> Path | None:
        try:
            return None if out is None else checked_output(out, suffixes)
        except InputError as error:
            raise click.BadParameter(str(error)) from None

    kind = click.Path(dir_okay=False, writable=True, path_type=Path)
    help = f"{help} ({', '.join(suffixes)})."
    return click.option(flag, type=kind, callback=checked, metavar="FILE", help=help)


out_option = file_option("--out", "Write the result to this file")


def guard(out: Path, inputs: Iterable[Path | str]) -> None:
    refuse_overwriting(out, [*inputs, *click.get_current_context().meta.get(OTHER_INPUTS, ())])


def write_frame(
    table: "pd.DataFrame | Result", out: Path, inputs: Iterable[Path | str] = ()
) -> None:
    guard(out, inputs)
    write(table, out, overwrite_input=True)  # only this run's inputs count
    what = f"{len(table):,} row(s)" if hasattr(table, "columns") else "the study"
    show(f"Wrote {what} to {out}.", err=True)


def show(text: object, err: bool = False) -> None:
    """Print anything that may hold a user's labels."""
    click.echo(printable(text), err=err)


def show_frame(frame: "pd.DataFrame", title: str | None = None, most: int | None = 24) -> None:
    """Print a table, cut in the middle if it has more than `most` rows."""
    if title:
        click.secho(printable(title), bold=True)
    show(frame.to_string(index=False, max_rows=most, float_format="{:.6g}".format, na_rep=""))
    if most and len(frame) > most:
        show(f"{len(frame):,} rows in all; --out FILE writes every one.")


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        show(f"Note: {note}", err=True)
