"""What is verified: which models on which curves, each brought to its optimum."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxmort.analysis.differentiable import as_fitted, check_smooth
from jaxmort.analysis.frames import messages
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.lifetimes import build_lifetimes
from jaxmort.engine.job import Job
from jaxmort.engine.kernels import Posed
from jaxmort.engine.schemes import lay_out
from jaxmort.errors import InputError
from jaxmort.families.law.constraints import Constraints
from jaxmort.fitting.jobs import job_for, within
from jaxmort.fitting.state import FitState
from jaxmort.io import read
from jaxmort.models.base import Specification
from jaxmort.models.catalogue import MODELS, resolve
from jaxmort.models.declaration import Law
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.methods import default_method
from jaxmort.runtime.kernel import take_rows
from jaxmort.verification.compiling import quick_jit
from jaxmort.verification.stepwise import solved
from jaxmort.verification.subject import Subject

_MOST_CURVES = 3
_LEAST_CLASSES = 3
"""For each parameter, before a law is fitted to its own ages and not to all."""


class Fitted(NamedTuple):
    method: str
    curve: str
    subject: Subject | None
    optimal: bool
    message: str = ""
    classes: Cells | None = None
    whole: Subject | None = None
    """What was minimised, if it is a sum over units. `subject` is then the fitted curve, set
    against their deaths by age."""


class Case(NamedTuple):
    model: str
    fit: Callable[[], list[Fitted]]
    required: bool
    """Whether a model that cannot be fitted is a failure, and not just unsuited to the data."""


def cases(
    data: object, model: object, ages: tuple[float, float] | None, options: dict[str, Any]
) -> list[Case]:
    bundled = data is None
    curves = read("example:denmark").sel(sex="male", year=2000) if bundled else read(data)
    curves = within(curves, ages)
    if model is not None:
        named = [resolve(each) for each in (model if isinstance(model, list | tuple) else [model])]
        own_ages = bundled and ages is None
        return [
            Case(each.name, partial(_by_fit, _suited(curves, each, own_ages), each, options), True)
            for each in named
        ]
    if options:
        raise InputError(f"{', '.join(options)}: such options apply to one model. Name the model.")
    curves = curves.take(np.array([len(curves) // 2]))
    found = [
        _quick_case(_suited(curves, each, ages is None), each, bundled and ages is None)
        for each in MODELS.values()
    ]
    return found + list(_other_data_and_methods(curves) if bundled and ages is None else ())


def _other_data_and_methods(denmark: Data) -> Iterator[Case]:
    """The catalogue is checked on Poisson counts. Other kinds of objective get one law each."""
    adults, gompertz, makeham = denmark.between(30, 90), MODELS["gompertz"], MODELS["makeham"]
    yield _quick_case(denmark.between(30, 100), makeham, True, open_class=True)
    yield _quick_case(read("example:kimball-mice"), gompertz, True)
    yield _quick_case(read("example:hoel-mice"), gompertz, True)
    yield _quick_case(read("example:us-2014").take(np.array([0])).between(30, 90), makeham, True)
    frailty = {"covariates": "arm", "frailty": "litter"}
    yield Case(gompertz.name, partial(_by_fit, _litters(), gompertz, frailty), True)
    for method in ("midpoint", "relative", "pearson"):
        yield _quick_case(adults, gompertz, True, method=method)


def _litters() -> Data:
    """Invented lives that enter late, and share a frailty in fours."""
    random, litter = np.random.default_rng(0), np.arange(240) // 4
    arm, entry = random.integers(2, size=240), random.uniform(40, 60, 240)
    level = 3e-4 * 2.0**arm * random.gamma(2, 0.5, 60)[litter]
    death = 10 * np.log(np.exp(entry / 10) + random.exponential(size=240) / level)
    spare = {"arm": arm, "litter": litter}
    return build_lifetimes(np.minimum(death, 90), entry=entry, died=death < 90, covariates=spare)


def _suited(curves: Data, model: Specification, own_ages: bool) -> Data:
    """The ages that a law is meant for, where the data have enough of them."""
    if own_ages and isinstance(model, Law) and model.ages and not curves.traits.individual:
        with suppress(InputError):
            cut = curves.between(*model.ages)
            if np.diff(cut.offsets).max() >= _LEAST_CLASSES * len(model.names):
                return cut
    return curves


def _quick_case(curve: Data, model: Specification, required: bool, **options: Any) -> Case:
    route: Callable[..., list[Fitted]] = _by_steps if isinstance(model, Law) else _by_fit
    return Case(model.name, partial(route, curve, model, options), required)


def _by_fit(curves: Data, model: Specification, options: dict[str, Any]) -> list[Fitted]:
    job = job_for(curves, model, **options)
    check_smooth(job)
    spread = np.unique(np.linspace(0, len(job.data) - 1, _MOST_CURVES).astype(int))
    found = []
    for one in FitState.of(job.take(spread)):
        theta, optimal = one.estimates.theta[0], bool(one.estimates.optimal[0])
        fitted = Fitted(job.method_name, _described(one.data), None, optimal, messages(one)[0])
        if one.estimates.fitted[0]:
            objective, posed, block = as_fitted(one)
            fitted = fitted._replace(
                subject=Subject(objective, posed, theta), classes=block.classes
            )
            if posed.cells.kind != block.cells.kind:
                by_age = job.objective_of(block.cells.kind), posed._replace(cells=block.cells)
                fitted = fitted._replace(subject=Subject(*by_age, theta), whole=fitted.subject)
        found.append(fitted)
    return found


def _by_steps(curve: Data, law: Law, options: dict[str, Any]) -> list[Fitted]:
    job = Job(curve, law, **{"method": default_method(curve.traits), **options})
    batches = lay_out(job, 1).batches
    block = batches[0].build() if batches else None
    unfitted = partial(Fitted, job.method_name, _described(curve), None, False)
    if block is None or block.n_cells[0] < len(law.names) or not block.cells.deaths.any():
        return [unfitted("There are too few classes with data.")]
    centred = law.centred(block.first, block.last, frozenset())
    posed = take_rows(Posed(centred, block.cells, *Constraints.of(job).box(block)), 0)
    starts = _guesses(posed.model, take_rows(block.classes, 0))
    subject, optimal = solved(Subject(job.objective_of(block.cells.kind), posed, starts[0]), starts)
    if not np.isfinite(subject.probe().value):
        return [unfitted("The objective was not finite at any start.")]
    return [Fitted(job.method_name, _described(curve), subject, optimal, "It did not converge.")]


@quick_jit
def _guesses(law: Law, classes: Cells) -> Array:
    return law.guesses(classes.crude_with_zeros())


def _described(curve: Data) -> str:
    return ", ".join(filter(None, (keying.label(curve.keys, 0), curve.describe())))
