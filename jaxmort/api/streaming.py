"""`fit_to_file`"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxmort.storage.files import FileName, checked_output

STREAMED = (".csv", ".tsv", ".parquet")


@dataclass(frozen=True)
class Streamed:
    """What a finished run wrote."""

    path: Path
    curves: int
    resumed: int
    """How many of the curves an earlier, unfinished run had done."""
    statuses: dict[str, int]
    selections: dict[str, int]
    """For free-knot splines, how often the number of knots was chosen in each way."""
    notes: tuple[str, ...]


def fit_to_file(
    data: Any, model: Any = "spline", *, out: FileName, restart: bool = False, **options: Any
) -> Streamed:
    """`fit`, for any number of curves: the rows of `to_frame` go to a file and are not kept.

    Finished pieces collect in the folder `<out>.parts`, and are joined at the end. If the run is
    stopped, the same call resumes it; a call with other data or options is refused.

    Args:
        data: anything that `fit` takes, or an iterator of such pieces, each of whole curves.
        out: a .csv, .tsv or .parquet file.
        restart: discard an unfinished run.
        options: those of `fit`.
    """
    from jaxmort.api.pieces import opened, stream

    path = checked_output(out, STREAMED)
    return stream(*opened(data), model, path, restart, **options)[0]
