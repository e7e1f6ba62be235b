"""Several models on the same curves, ranked."""

from collections.abc import Mapping, Sequence
from inspect import signature
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.frames import fit_frame
from jaxmort.api.background import read_with_background
from jaxmort.api.fit import fit
from jaxmort.data.formula import formulas_of
from jaxmort.engine.status import FIRST_OPTIMAL, Status
from jaxmort.errors import InputError
from jaxmort.families.spline.selection import misfit_of_residuals
from jaxmort.fitting.jobs import job_for
from jaxmort.fitting.state import FitState
from jaxmort.models.base import Specification
from jaxmort.models.catalogue import resolve

_COLUMNS = (
    *("model", "method", "status", "rank_aic", "rank_bic", "delta_aic", "delta_bic", "aic", "bic"),
    *("criteria_from", "n_params", "objective", "deviance", "loglik", "dispersion"),
    *("chi2", "chi2_df", "chi2_p", "message"),
)


def compare(
    data: object, models: Sequence[object] | Mapping[str, object], **options: Any
) -> pd.DataFrame:
    """Fit each model to every curve, and rank the models within each curve, best AIC first.

    Args:
        data: what `read` returns, or anything that it takes.
        models: names or models; or a dictionary of them, whose keys name them in the result.
        options: those of `fit`, for all the models alike. `covariates` may be a list of formulas,
            where `"1"` is none. All are then fitted to the same rows, pooled alike.

    Returns:
        A row for each curve and model: the keys, `status`, `aic` and `bic` with their ranks and
        differences, the deviance and the test. A fit that reached no optimum gets no rank. Rates
        have no likelihood, so their criteria take the residuals as normal (`criteria_from`).
    """
    data = read_with_background(data, options.pop("background", None), options.get("ages"))
    frames, given = [], options.pop("covariates", None)
    rivals = list(given) if isinstance(given, list | tuple) else [given]
    if any(each is not None for each in rivals):
        rivals = [formulas_of("1" if each is None else each) for each in rivals]
        options["beside"] = tuple(text for each in rivals for text in each.values())
    named = _named(models)
    if len(named) * len(rivals) < 2:
        raise InputError(
            "Give two or more models or formulas to compare, such as gompertz and makeham."
        )
    where = {name: options.pop(name) for name in ("progress", "client") if name in options}
    signature(fit).bind(data, **{name: each for name, each in options.items() if name != "beside"})
    for (name, model), formulas in product(named.items(), rivals):
        fits = FitState.of(job_for(data, model, covariates=formulas, **options), **where)
        frame = _with_criteria(fit_frame(fits), not data.traits.counted).assign(model=name)
        frames.append(frame.filter([*fits.data.keys, "covariates", *_COLUMNS]))
    table = pd.concat(frames)
    ranked = table["status"].isin([status.name for status in Status if status >= FIRST_OPTIMAL])
    for name in ("aic", "bic"):
        values = table[name].where(ranked)
        by_curve = values.groupby(level=0)
        table[f"delta_{name}"] = values.to_numpy() - by_curve.transform("min").to_numpy()
        table[f"rank_{name}"] = by_curve.rank(method="min").astype("Int64").array
    order = np.lexsort((table["delta_aic"].fillna(np.inf), table.index))
    columns = [*fits.data.keys, "model", *["covariates"] * bool(fits.job.formulas), *_COLUMNS[1:]]
    table = table.iloc[order][columns].reset_index(drop=True)
    table.attrs["notes"] = list(fits.data.notes)
    return table


def _named(models: Sequence[object] | Mapping[str, object]) -> dict[str, Specification]:
    if isinstance(models, Mapping):
        named = {str(name): resolve(model) for name, model in models.items()}
    else:
        listed = [models] if isinstance(models, str | Specification) else models
        resolved = [resolve(model) for model in listed]
        named = {model.name: model for model in resolved}
        if len(named) < len(resolved):
            raise InputError(
                "Two of the models have one name. Remove one, or in Python give a dictionary from "
                "names of your choice to models."
            )
    return named


def _with_criteria(frame: pd.DataFrame, by_residuals: bool) -> pd.DataFrame:
    if not by_residuals:
        return frame.assign(criteria_from="likelihood")
    n_cells, n_params = (frame[n].to_numpy(float, na_value=np.nan) for n in ("n_cells", "n_params"))
    misfit = misfit_of_residuals(frame["objective"].to_numpy(), n_cells)
    return frame.assign(
        aic=misfit + 2 * n_params,
        bic=misfit + np.log(np.maximum(n_cells, 1)) * n_params,
        criteria_from="residuals",
    )
