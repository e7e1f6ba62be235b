"""Fitting piece after piece, skipping those that an earlier run finished."""

import hashlib
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from jaxmort.analysis.frames import fit_frame
from jaxmort.api.background import read_with_background
from jaxmort.choices import pools
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.design import Design
from jaxmort.engine.blocks import split
from jaxmort.engine.job import Job
from jaxmort.engine.weights import Weights, class_weights
from jaxmort.errors import InputError
from jaxmort.estimators.registry import estimator_of
from jaxmort.families.registry import family_type
from jaxmort.fitting.cluster import in_order
from jaxmort.fitting.jobs import job_for, keys_named, specified
from jaxmort.fitting.remote import Remote
from jaxmort.fitting.runner import Progress, run
from jaxmort.fitting.state import FitState
from jaxmort.io import read
from jaxmort.io.reading import read_with_paths
from jaxmort.io.streaming import read_in_pieces
from jaxmort.models.base import Specification
from jaxmort.runtime.devices import piece_on
from jaxmort.storage.files import STREAMED, FileName, checked_output, refuse_overwriting
from jaxmort.storage.parts import Parts, earlier_piece, sole_writer
from jaxmort.version import code_digest

_COUNTED_NOTE = re.compile(r"([\d,]+)( class\(es\) .*?)( The first: .*)")
_REFITTED = 8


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
    usable: int = 0
    """How many fits need no care."""


def fit_to_file(
    data: object, model: object = "spline", *, out: FileName, restart: bool = False, **options: Any
) -> Streamed:
    """`fit`, for any number of curves: the rows of `to_frame` go to a file and are not kept.

    Finished pieces collect in the folder `<out>.parts`, and are joined at the end. If the run is
    stopped, the same call resumes it; a call with other data or options is refused.

    Args:
        data: anything that `fit` takes, or an iterator of such pieces, each of whole fits.
            With covariates, a file is read whole, since a fit's units may lie anywhere in it.
        out: a .csv, .tsv or .parquet file.
        restart: discard an unfinished run.
        options: those of `fit`.

    Returns:
        The `path`, the numbers of `curves`, of those `resumed` and of those `usable`, the counts
        of `statuses` and of a spline's `selections`, and the `notes`.
    """
    path = checked_output(out, STREAMED)
    return stream(*opened(data, whole=pools(options)), model, path, restart, **options)[0]


def is_long(data: Data | Iterator[object], model: Specification, options: dict[str, Any]) -> bool:
    """Whether there are more fits than one piece holds."""
    if isinstance(data, Iterator):
        return True
    named = keys_named(data, options)
    owner, _ = keying.group_rows({n: k for n, k in data.keys.items() if n not in named}, len(data))
    return bool(owner.max(initial=0) >= family_type(model).piece)


def opened(data: object, whole: bool) -> tuple[Data | Iterator[object], list[Path]]:
    """The data, whole or as pieces, and the files that they come from."""
    if isinstance(data, Iterator):
        return data, []
    if not whole and isinstance(data, str | os.PathLike) and (pieces := read_in_pieces([data])):
        return pieces, [Path(data)]
    return read_with_paths([data])


def stream(
    data: Data | Iterator[object],
    inputs: list[Path],
    model: object,
    out: Path,
    restart: bool,
    *,
    ages: tuple[float, float] | None = None,
    background: object = None,
    device: str = "auto",
    client: object = None,
    progress: Progress | None = None,
    **options: Any,
) -> tuple[Streamed, pd.DataFrame]:
    """The outcome, and the rows of the first piece. `progress` gets a total of 0 if unknown."""
    refuse_overwriting(out, inputs)
    resolved = specified(model, device)
    remote = Remote(client) if client else None
    # An unfinished run keeps its size of piece, so that any other device can finish it.
    size = None if restart else earlier_piece(out)
    size = size or (remote.piece if remote else piece_on)(device, family_type(resolved).piece)

    def job_of(piece: Data) -> Job:
        piece = read_with_background(piece, background, ages)
        return job_for(piece, resolved, ages=ages, device=device, **options)

    jobs, total = _jobs(data, size, job_of)
    first = next(jobs, None)
    if first is None:
        raise InputError("The iterator gave no data. Give it one or more pieces.")
    identity = {
        "version of jaxmort": code_digest(),
        "data": _file_digest(inputs) if isinstance(data, Iterator) else _digest(data),
        "law or loss": _fingerprints(first),
        "options": _settings(first, ages),
    }
    tally = _Tally(progress, total)
    fit_piece = partial(_fit_piece, of=total or sys.maxsize)

    def unfinished() -> Iterator[tuple[int, str, Job]]:
        for number, job in enumerate(chain([first], jobs)):
            _check_alike(job, first, number)
            digest = _digest(job.data, job.weights) + _digest_of_units(job)
            done = parts.finished(number, digest)
            if done is None:
                yield number, digest, job
                continue
            if number == 0:
                # A user's knot search or prior is not traced, so it has no fingerprint.
                sample = job.take(np.arange(min(_REFITTED, len(job.data))))
                parts.confirm(done, next(in_order(fit_piece, [(0, "", sample)], remote))[2])
            tally.add(number, done, resumed=True)

    with sole_writer(out):
        parts = Parts(out, identity, size, restart)
        for number, digest, frame in in_order(fit_piece, unfinished(), remote):
            parts.add(number, digest, frame)
            tally.add(number, frame, resumed=False)
        head = parts.join(len(tally.notes))
    return tally.outcome(out), head


def _fit_piece(piece: tuple[int, str, Job], of: int) -> tuple[int, str, pd.DataFrame]:
    number, digest, job = piece
    estimates, notes = run(job, of=of)
    frame = fit_frame(FitState(job, estimates, ()))
    frame.attrs["notes"] = [*job.data.notes, *notes, *estimator_of(job).notes]
    return number, digest, frame


def _jobs(
    data: Data | Iterator[object], size: int, job_of: Callable[[Data], Job]
) -> tuple[Iterator[Job], int]:
    """The pieces, and the number of fits if it is known."""

    def in_pieces(job: Job) -> Iterator[Job]:
        return map(job.take, split(np.arange(len(job.data)), size))

    if not isinstance(data, Iterator):
        whole = job_of(data)
        return in_pieces(whole), len(whole.data)
    return chain.from_iterable(map(in_pieces, _kept_apart(map(job_of, map(read, data))))), 0


def _kept_apart(jobs: Iterator[Job]) -> Iterator[Job]:
    """Units that a formula pools must come in one piece, or each part would get its own fit."""
    seen: set[str] = set()
    for job in jobs:
        labels = {keying.label(job.data.keys, at) for at in range(len(job.data)) if job.formulas}
        for label in labels & seen:
            raise InputError(
                f"The formula pools the units of {label}, but they lie in several pieces. Give "
                "each fit's units in one piece, or give the data whole."
            )
        seen |= labels
        yield job


def _check_alike(job: Job, first: Job, number: int) -> None:
    def columns(each: Job) -> tuple[object, ...]:
        return list(each.data.keys), each.kind, each.design and each.design.columns

    if columns(job) != columns(first):
        raise InputError(
            f"Piece {number + 1} has other keys or another kind of data than the first, or other "
            "levels of a covariate. Give every piece the same columns, or give the data whole."
        )


def _digest_of_units(job: Job) -> str:
    if not job.formulas:
        return ""
    units, rows, _ = job.units()
    digest = hashlib.sha256(np.ascontiguousarray(rows).data)
    for option, grouping in job.clustering.named.items():
        digest.update(option.encode() + grouping.codes[cast(Design, job.design).units].tobytes())
    return _digest(units.data) + digest.hexdigest()[:32]


def _digest(data: Data, weights: Weights | None = None) -> str:
    digest = hashlib.sha256(repr((data.kind, [*data.keys], [*data.columns])).encode())
    weighted = [] if weights is None else [class_weights(weights, data.columns["age"])]
    for column in (data.offsets, *data.keys.values(), *data.columns.values(), *weighted):
        numeric = column.dtype.kind in "biuf"
        digest.update(
            np.ascontiguousarray(column).data if numeric else repr(column.tolist()).encode()
        )
    return digest.hexdigest()[:32]


def _file_digest(paths: list[Path]) -> str:
    def of(path: Path) -> str:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:32]

    return " ".join(of(path) for path in paths if os.path.isfile(path))


def _fingerprints(job: Job) -> str:
    parts = (*getattr(job.model, "laws", [job.model]), job.method)
    return "".join(getattr(part, "fingerprint", "") for part in parts)


def _settings(job: Job, ages: tuple[float, float] | None) -> str:
    settings = {name: value for name, value in vars(job).items() if name not in ("data", "device")}
    text = repr(
        {**settings, "design": dict(job.formulas), "ages": ages and tuple(map(float, ages))}
    )
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


class _Tally:
    def __init__(self, progress: Progress | None, total: int) -> None:
        self.report, self.total, self.resumed = progress or (lambda *_: None), total, 0
        self.counts: dict[str, Counter[str]] = {"status": Counter(), "selection": Counter()}
        self.usable = 0
        self.notes: dict[int, list[str]] = {}
        self.report(0, total)

    def add(self, number: int, frame: pd.DataFrame, resumed: bool) -> None:
        for name, counts in self.counts.items():
            counts.update(filter(None, frame[name].tolist()) if name in frame else [])
        self.notes[number] = frame.attrs["notes"]
        self.usable += int(frame["usable"].sum())
        self.resumed += len(frame) * resumed
        self.report(self.counts["status"].total(), self.total)

    def outcome(self, out: Path) -> Streamed:
        statuses, selections = (dict(counts.most_common()) for counts in self.counts.values())
        notes = _merged([note for _, notes in sorted(self.notes.items()) for note in notes])
        return Streamed(
            out, sum(statuses.values()), self.resumed, statuses, selections, notes, self.usable
        )


def _merged(notes: list[str]) -> tuple[str, ...]:
    """Each note once, with the pieces' counts of classes added up."""
    firsts: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for note in notes:
        counted = _COUNTED_NOTE.fullmatch(note)
        count, what, first = counted.groups() if counted else ("0", note, "")
        firsts.setdefault(what, first)
        counts[what] += int(count.replace(",", ""))
    return tuple(
        f"{counts[what]:,}{what}{first}" if first else what for what, first in firsts.items()
    )
