"""`project`"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmort.api.explaining import sources_for
from jaxmort.api.forecasts import Forecast, OverYears
from jaxmort.choices import ACTS_ON, check_choice, number
from jaxmort.data import keys as keying
from jaxmort.data.scale import Scale
from jaxmort.errors import InputError
from jaxmort.explaining.scaling import scaled
from jaxmort.fitting.sources import HoldsState, state_of
from jaxmort.io.improvements.reading import read_scale
from jaxmort.surfaces.forecasts.by_scale import Scaling
from jaxmort.surfaces.forecasts.settings import Settings

_ON_Q = (
    "The scale is taken to act on q, as the SOA's do. For falls in ln m, as the CMI's model gives, "
    "add --acts-on m (acts_on=)."
)


def project(
    base: object,
    improvements: object,
    *,
    base_year: int | None = None,
    horizon: int = 60,
    acts_on: str | None = None,
    multiple: float = 1.0,
    per: float | None = None,
    sheet: object = None,
    where: Mapping[str, object] | None = None,
    paths: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Forecast:
    """Carry a base on by an improvement scale: q(x, t) = q(x, t - 1) (1 - i(x, t)).

    Args:
        base: a table or other data, as `read` takes them; a fit, a posterior, surfaces or a
            forecast. Of several years, that of `base_year` is taken.
        improvements: the scale, by age or by age and year: a file or a list of files, a frame, a
            Series by age, or one rate. Its keys, such as `sex`, are matched to the base's. Its last
            year holds from then on.
        base_year: the year that the base is for; by default its key `year`.
        horizon: the number of years after that.
        acts_on: `"q"`, the default; or `"m"`, for yearly falls in ln m.
        multiple: what multiplies that rate in the base: 0.95 for 95% of a standard.
        per: the scale's unit, where it is not plain: 1 for fractions, 100 for per cent. A negative
            one says that its values are changes, and not falls.
        sheet, where: the scale's worksheets, and a selection among its keys.
        paths, seed: as for `forecast`.
        options: `uncertainty` for a fit, and `a0` and those of closing for observed data.

    Returns:
        A `Forecast`, whose limits hold the errors of the base alone.
    """
    settings = Settings(horizon).changed(paths=paths, seed=seed)
    if base_year is not None and (
        number("base_year", base_year) % 1 or not 1500 < base_year < 2500
    ):
        raise InputError(f"base_year is {base_year}. Give a whole calendar year, such as 2012.")
    if not 0.05 <= number("multiple", multiple) <= 20:
        raise InputError(f"multiple is {multiple}. Give a factor: 0.95 for 95%.")
    if not isinstance(scale := improvements, Scale):
        scale, _ = read_scale(improvements, per, sheet)
    scale = _with_note_on_rate(_selected(scale, where or {}), acts_on)
    if options.pop("cohort", None):
        raise InputError("A base is a period table. Give cohort to the measures of the result.")
    ((source, how),) = sources_for([base], 0.95, options)
    for unknown in options:
        raise InputError(f"project takes no {unknown}. Leave it out.")
    year = None if base_year is None else int(base_year)
    scaling = Scaling(acts_on or "q", float(multiple))
    return Forecast(*scaled(source._maker(how), _name_of(base), scale, year, scaling, settings))


def _selected(scale: Scale, where: Mapping[str, object]) -> Scale:
    chosen = np.flatnonzero(keying.matching(scale.keys, len(scale.members), where))
    members = tuple(scale.members[at] for at in chosen)
    return scale._replace(keys=keying.take(scale.keys, chosen), members=members)


def _with_note_on_rate(scale: Scale, acts_on: str | None) -> Scale:
    if acts_on is not None:
        check_choice("rate for a scale to act on", acts_on, ACTS_ON)
        return scale
    if scale.acts_on == "unknown":
        raise InputError(
            f"It is not plain whether {scale.name} holds falls in ln m or in q: the CMI gives "
            "both. Say which, with --acts-on m or q (acts_on=)."
        )
    return scale._replace(notes=(*scale.notes, *[_ON_Q] * (not scale.acts_on)))


def _name_of(base: object) -> str:
    if isinstance(base, HoldsState):
        return f"the {state_of(base).estimates.model.label} fit"
    if isinstance(base, OverYears):
        return f"the {base._years.basis.model} rates"
    if isinstance(base, str | os.PathLike):
        return f"the table {os.path.basename(base)}"
    return "the table"
