"""Saved fits in the place of DATA."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxmort.cli.fit_options import FitOptions, flag
from jaxmort.cli.source import Source
from jaxmort.errors import InputError
from jaxmort.storage.files import saved_file

if TYPE_CHECKING:
    from jaxmort.api.fits import Fits


def saved_fits(source: Source, model: str | None, options: FitOptions) -> "Fits | None":
    path = saved_as_it_is(source, model, options)
    return source.fits(path) if path else None


def saved_as_it_is(source: Source, model: str | None, options: FitOptions) -> Path | None:
    """The result that DATA names. None if it names data, or if a model is to be fitted anew."""
    path = saved_file(source.names)
    if path is None or model is not None:
        return None
    given = options.given + (["ages"] if source.ages else [])
    if source.cuts:
        given.append("split_by_year" if source.cuts["by_year"] else "durations")
    if given:
        raise InputError(
            f"{path} is fitted already, so {flag(*given)} does not apply. Leave it out, or add "
            "--model to fit the saved data again."
        )
    return path
