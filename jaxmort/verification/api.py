"""`verify`: fit each model, and check its mathematics against independent computations."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.data.keys import label
from jaxmort.errors import InputError
from jaxmort.fitting.runner import Progress
from jaxmort.io import read
from jaxmort.surfaces.catalogue import SURFACES, resolved, surface_named
from jaxmort.surfaces.fitted import SurfaceModel
from jaxmort.surfaces.grid import Choice
from jaxmort.surfaces.state import SurfaceState
from jaxmort.verification.basis import basis_checks
from jaxmort.verification.cases import Case, Fitted, cases
from jaxmort.verification.clusters import cluster_checks
from jaxmort.verification.derivatives import derivative_checks
from jaxmort.verification.information import can_simulate, information_checks
from jaxmort.verification.integrals import integral_checks
from jaxmort.verification.knots import knot_checks
from jaxmort.verification.optima import optimum_checks
from jaxmort.verification.outcome import Measured, Verification
from jaxmort.verification.points import awkward_points, displaced, masked
from jaxmort.verification.surfaces import surface_checks

_COMPILERS = 2


def verify(
    data: object = None,
    model: object = None,
    *,
    ages: tuple[float, float] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Verification:
    """Check derivatives, integrals, information and optima against independent computations.

    Args:
        data: what `fit` takes; by default a bundled curve. Of many curves, the first, the middle
            one and the last are checked for a named model, and otherwise the middle one.
        model: a model or a list of them; by default every built-in one, and on the bundled data
            every surface too. The P-spline in age and year is `"p-spline-surface"`.
        ages: the youngest and oldest age. By default a law that was not named with data of your
            own is checked on the ages that it is meant for.
        progress: called with the number of models done and their total.
        options: those of `fit`, for a named model.

    Returns:
        The checks: `passed`, `to_frame()` and `notes`. Printing it gives a table.
    """
    named = list(model) if isinstance(model, list | tuple) else [model]
    surfaces = list(filter(None, map(_surface, named)))
    if model is None and data is None and ages is None:
        surfaces = list(SURFACES.values())
    curves = None if model is None else [each for each in named if not _surface(each)]
    planned = cases(data, curves, ages, options)
    if not planned and not surfaces:
        raise InputError("The list of models is empty. Name one, or leave it out for all.")
    rows: list[tuple[object, ...]] = []
    notes: list[str] = []
    # Compiling frees the interpreter, so later models compile while earlier ones are checked.
    pool = ThreadPoolExecutor(_COMPILERS, thread_name_prefix="jaxmort-verify")
    try:
        fitting = [pool.submit(_compiled, case) for case in planned]
        for done, index in enumerate(_laws_first(planned), 1):
            for fitted in fitting[index].result():
                case = planned[index]
                with np.errstate(all="ignore"):  # a value that is not finite fails its check
                    found = list(_checks(case, fitted, notes))
                rows += [(case.model, fitted.method, fitted.curve, *each) for each in found]
            if progress:
                progress(done, len(planned))
    finally:
        pool.shutdown(cancel_futures=True)
    for surface in surfaces:
        rows += _of_surface(surface, data, ages, options, notes)
    if not rows:
        raise InputError(f"No model could be fitted to these data. {notes[-1]}")
    return Verification(tuple(rows), tuple(dict.fromkeys(notes)))


def _surface(model: object) -> SurfaceModel | None:
    """The plain name of the P-spline means that of one curve."""
    return None if model == "p-spline" else surface_named(model)


def _of_surface(
    model: SurfaceModel, data: object, ages: Any, options: dict[str, Any], notes: list[str]
) -> Iterator[tuple[object, ...]]:
    for name in options.keys() - {*Choice._fields, *model.takes}:
        raise InputError(f"{name} does not apply to the surface {model.name}. Leave it out.")
    choice = Choice(ages or ((55, 89) if data is None else None))
    choice = choice._replace(**{n: v for n, v in options.items() if n in Choice._fields})
    model = resolved(model, **{n: v for n, v in options.items() if n in model.takes})
    state = SurfaceState.of(read("example:denmark" if data is None else data), model, choice)
    for at in np.unique(np.linspace(0, len(state.fitted) - 1, 3).astype(int)):
        fit, which = state.fitted[at], label(state.keys, at)
        notes += [f"{model.name} has no optimum on {which}. {fit.message}"] * (not fit.solved)
        name = model.name + "-surface" * (model.name == "p-spline")
        yield from ((name, "mle", which, *each) for each in surface_checks(fit))


def _laws_first(planned: list[Case]) -> list[int]:
    """The splines take longest to compile, so they are started first and checked last."""
    return sorted(range(len(planned)), key=lambda index: planned[index].model.endswith("spline"))


def _compiled(case: Case) -> list[Fitted]:
    try:
        with np.errstate(all="ignore"):
            found = case.fit()
    except InputError as error:
        if case.required:
            raise
        return [Fitted("", "these data", None, False, str(error))]
    for subject in (fitted.subject for fitted in found if fitted.subject):
        subject.probe(), subject.hazards(subject.cells.start[None])
    return found


def _checks(case: Case, fitted: Fitted, notes: list[str]) -> Iterator[Measured]:
    subject = fitted.subject
    if fitted.optimal or case.required:
        yield Measured("fit reaches an optimum", "optimum", float(not fitted.optimal), 0.5)
    if not fitted.optimal:
        notes.append(f"{case.model} has no optimum to check on {fitted.curve}. {fitted.message}")
    if subject is None:
        return
    subject = subject if fitted.optimal else replace(subject, at="last point")
    for point in awkward_points(subject):
        yield from derivative_checks(point)
        yield from integral_checks(point)
        yield from basis_checks(point)
    point, ignored = masked(subject)
    yield from (*derivative_checks(point), ignored)
    if fitted.classes is not None:
        yield from knot_checks(subject, fitted.classes)
    if can_simulate(subject):
        yield from information_checks(subject)
    else:
        notes.append("The score is simulated only for counts by age class under 'mle'.")
    if fitted.whole:
        for point in (fitted.whole, displaced(fitted.whole)):
            yield from derivative_checks(replace(point, at=f"{point.at}, over all units"))
        yield from cluster_checks(fitted.whole)
    if fitted.optimal:
        yield from optimum_checks(fitted.whole or subject)
