"""`backtest`"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.api.surfaces import forecast
from jaxmort.errors import InputError, NothingFittedError
from jaxmort.fitting.runner import Progress
from jaxmort.io import read
from jaxmort.surfaces.backtest import SCORES, scored, windows
from jaxmort.surfaces.grid import Choice, chosen_data, grouped


def backtest(
    data: object,
    models: object = ("trend", "lee-carter"),
    *,
    horizon: int = 10,
    window: int = 30,
    origins: Sequence[int] | None = None,
    by_case: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Forecast from past years, and score each model against what then happened.

    A case is a surface and an origin. Only those that every model could forecast count, equally.

    Args:
        data: as for `fit_surface`, by single years.
        models: a list of what `forecast` takes.
        horizon: the years that are forecast.
        window: the years that are fitted.
        origins: the last of those. By default three, a horizon apart, so that the last forecast
            ends with the surface's own data.
        by_case: give a row for each case and model, with the keys and `origin`.
        options: those of `forecast`.

    Returns:
        For each `model`, best first: its `cases`; the mean absolute errors `log_m_by_deaths`,
        `log_m_40_89` and, at the youngest age, `expectancy`; the shares of observed expectancies
        within their intervals, `covered_80` and `covered_95`; and `interval_score_95`, the width
        plus 40 times any miss.
    """
    whole = chosen_data(read(data), Choice(years=options.pop("years", None)))
    listed = models.split(",") if isinstance(models, str) else np.ravel(np.array(models, object))
    if not len(listed):
        raise InputError("The list of models is empty. Name one, such as 'trend'.")
    asked = None if origins is None else np.ravel(origins).tolist()
    cut, left_out = windows(whole, horizon, window, asked)
    parts, notes = [], list[str]()
    for number, model in enumerate(listed):
        for done, (origin, past, then) in enumerate(cut, number * len(cut) + 1):
            try:
                future = forecast(past, horizon, model, **options)._outlook
            except NothingFittedError as error:
                failure = error
            else:
                scores = scored(future, then, origin)
                parts.append(scores.assign(model=future.basis.model, _at=number))
                notes += [note for note in future.notes() if note != future.statement]
            if progress:
                progress(done, len(listed) * len(cut))
    if not parts:
        raise failure
    cases, case = pd.concat(parts), [*grouped(whole)[1], "origin"]
    cases = cases[cases.groupby(case)["model"].transform("size") == len(listed)]
    if failed := sum(len(grouped(past)[0]) for _, past, _ in cut) - len(cases) // len(listed):
        left_out.append(f"{failed:,} case(s) are left out, as some model had no forecast for them.")
    if by_case:
        found = cases[[*case, "model", *SCORES]].reset_index(drop=True)
    else:
        each = cases.groupby(["_at", "model"])
        found = each[list(SCORES)].mean().assign(cases=each.size()).reset_index()
        found = found[["model", "cases", *SCORES]].sort_values(SCORES[0], ignore_index=True)
    years = ", ".join(str(origin) for origin, *_ in cut)
    found.attrs["notes"] = [f"The fits end in {years}.", *left_out, *[*dict.fromkeys(notes)][:10]]
    return found
