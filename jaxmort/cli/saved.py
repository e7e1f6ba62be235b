"""Saved fits in the place of DATA."""

from typing import TYPE_CHECKING

from jaxmort.cli.fit_options import FitOptions, flag
from jaxmort.cli.source import Source
from jaxmort.errors import InputError
from jaxmort.storage.files import saved_file

if TYPE_CHECKING:
    from jaxmort.api.results import Fits


def saved_fits(source: Source, model: str | None, options: FitOptions) -> "Fits | None":
    """The fits that DATA names. None if it names data, or if a model is to be fitted anew."""
    path = saved_file(source.names)
    if path is None or model is not None:
        return None
    given = options.given + (["ages"] if source.ages else [])
    if given:
        raise InputError(
            f"{path} is fitted already, so {flag(*given)} does not apply. Leave it out, or add "
            "--model to fit the saved data again."
        )
    return source.fits(path)
