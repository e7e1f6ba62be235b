"""Tables on their way out: to a file whose extension picks the format, or to the terminal."""

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _write_text(frame: "pd.DataFrame", path: Path, separator: str) -> None:
    inert = frame.rename(columns=_inert)
    for name in inert.select_dtypes(exclude=["number", "bool"]):
        inert[name] = inert[name].map(_inert)
    inert.to_csv(path, sep=separator, index=False)


def _inert(value: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless a quote comes first."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _write_json(frame: "pd.DataFrame", path: Path) -> None:
    # pandas' own writer keeps at most 15 decimals, which loses small parameters.
    plain = frame.astype(object).replace({float("inf"): "inf", float("-inf"): "-inf"})
    records = plain.where(frame.notna(), None).to_dict("records")
    path.write_text(json.dumps(records, ensure_ascii=False, allow_nan=False) + "\n", "utf-8")


_WRITERS: dict[str, Callable[["pd.DataFrame", Path], object]] = {
    ".csv": lambda frame, path: _write_text(frame, path, ","),
    ".tsv": lambda frame, path: _write_text(frame, path, "\t"),
    ".json": _write_json,
    ".parquet": lambda frame, path: frame.to_parquet(path, index=False),
}


def _checked_out(_: click.Context, __: click.Parameter, out: Path | None) -> Path | None:
    if out is not None and out.suffix.lower() not in _WRITERS:
        raise click.BadParameter(f"'{out}' must end in one of {', '.join(_WRITERS)}.")
    if out is not None and not out.parent.is_dir():
        raise click.BadParameter(f"the folder '{out.parent}' does not exist. Create it first.")
    return out


def file_option(flag: str, help: str) -> Callable[[Any], Any]:
    kind = click.Path(dir_okay=False, writable=True, path_type=Path)
    help = f"{help} ({', '.join(_WRITERS)})."
    return click.option(flag, type=kind, callback=_checked_out, metavar="FILE", help=help)


out_option = file_option("--out", "Write the result to this file")


def refuse_overwriting(out: Path, inputs: Iterable[Path | str]) -> None:
    if out.exists() and any(Path(path).exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is one of the input files. Choose another name for the output.")


def write_frame(frame: "pd.DataFrame", out: Path, inputs: Iterable[Path | str] = ()) -> None:
    """Write beside `out` and rename, so that a failure leaves any earlier file as it was."""
    refuse_overwriting(out, inputs)
    partial = out.with_name(f".{out.name}.{os.getpid()}.partial")
    try:
        _WRITERS[out.suffix.lower()](frame, partial)
        partial.replace(out)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror or error}.") from error
    finally:
        partial.unlink(missing_ok=True)
    click.echo(f"Wrote {len(frame):,} row(s) to {out}.", err=True)


def show_frame(frame: "pd.DataFrame", title: str | None = None, most: int | None = 24) -> None:
    """Print a table, cut in the middle if it has more than `most` rows."""
    if title:
        click.secho(title, bold=True)
    click.echo(frame.to_string(index=False, max_rows=most, float_format="{:.6g}".format, na_rep=""))
    if most and len(frame) > most:
        click.echo(f"{len(frame):,} rows in all; --out FILE writes every one.")


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"Note: {note}", err=True)
