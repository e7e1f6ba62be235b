"""From the arguments of `fit` to a job, checked."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from jaxmort.choices import DEVICES, GROUPINGS, INFANT_RATES, SOLVERS, check_choice, pools
from jaxmort.data import Data
from jaxmort.data.curves import age_range
from jaxmort.data.formula import formulas_of, variables_in
from jaxmort.data.pooling import pooled
from jaxmort.engine.blocks import checked_test_cells
from jaxmort.engine.job import Job
from jaxmort.engine.options import Percentiles
from jaxmort.errors import InputError
from jaxmort.estimators.registry import check_job, estimator_type
from jaxmort.families.registry import family_type
from jaxmort.fitting.sources import state_or_data
from jaxmort.fitting.state import FitState
from jaxmort.io import read
from jaxmort.models.base import Specification
from jaxmort.models.catalogue import resolve
from jaxmort.objectives.losses import Loss, own_loss
from jaxmort.objectives.methods import default_method
from jaxmort.runtime.devices import if_present


def job_for(
    data: object,
    model: object,
    *,
    ages: tuple[float, float] | None = None,
    method: str | Loss | None = None,
    cells: int | Sequence[float] | None = None,
    percentiles: Sequence[float | str] | None = None,
    covariates: object = None,
    cluster: str | None = None,
    frailty: str | None = None,
    beside: tuple[str, ...] = (),
    device: str = "auto",
    **options: Any,
) -> Job:
    """`beside` holds rival formulas, whose variables also decide what is pooled or left out."""
    curves, resolved = within(read(data), ages), specified(model, device)
    given = {"covariates": covariates, "cluster": cluster, "frailty": frailty}
    if pools(given):
        formulas = formulas_of("1" if covariates is None else covariates)
        curves, options["design"] = pooled(curves, formulas, beside, _grouped_by(given))
    options["growth"] = options.get("open_class") is None
    if resolved.keeps_open_class and options["growth"]:
        options["open_class"] = True
    chosen = own_loss(method) if callable(method) else method or default_method(curves.traits)
    options |= {name: dict(options.get(name) or {}) for name in ("fix", "bounds", "start")}
    options |= {"test_cells": checked_test_cells(cells), "percentiles": Percentiles.of(percentiles)}
    options |= {"keep_zeros": method is None, "device": device, "knows_causes": True}
    job = Job(curves, resolved, chosen, assessed_by=estimator_type(chosen).assessed_by, **options)
    check_choice("device", job.device, DEVICES)
    check_choice("solver", job.solver, SOLVERS)
    check_choice("infant rate", job.infant_rate, INFANT_RATES)
    if job.weights is not None and job.kind.individual:
        raise InputError("Weights by age apply to tables. Give lifetimes a column of weights.")
    check_job(job)
    return job


def keys_named(data: Data, options: Mapping[str, Any]) -> set[str]:
    """Those over which a fit with these options pools."""
    covariates, known = options.get("covariates"), [*data.keys, *data.covariates]
    formulas = {} if covariates is None else formulas_of(covariates)
    named = {name for text in formulas.values() for name in variables_in(text, known)}
    return named | {*_grouped_by(options).values()}


def _grouped_by(options: Mapping[str, Any]) -> dict[str, str]:
    return {name: options[name] for name in GROUPINGS if options.get(name) is not None}


def specified(model: object, device: str = "auto") -> Specification:
    resolved = resolve(model)
    return family_type(resolved).prepared(resolved, partial(fitted, device=device))


def fitted(source: object, model: Specification, /, *, again: bool, device: str) -> FitState:
    given = state_or_data(source)
    if isinstance(given, FitState) and not again:
        return given
    data = given.data if isinstance(given, FitState) else given
    return FitState.of(job_for(data, model, device=if_present(device)))


def within(data: Data, ages: tuple[float, float] | None) -> Data:
    return data if ages is None else data.between(*age_range(ages))
