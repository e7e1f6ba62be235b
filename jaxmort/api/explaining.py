"""`contrast`, `decompose` and `incidence`"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.api.combined import Combined, combined
from jaxmort.api.findings import Explained
from jaxmort.api.measurable import How, Measurable
from jaxmort.api.measures import OF_OBSERVED, Observed, measurable
from jaxmort.api.result import Result
from jaxmort.choices import check_level
from jaxmort.curves.own_function import Traced
from jaxmort.data import Lifetimes
from jaxmort.data.causes import CAUSE, has_key, key_for
from jaxmort.errors import InputError
from jaxmort.explaining import incidence as incidences
from jaxmort.explaining.common_classes import in_common_classes, with_note_on_open_class
from jaxmort.explaining.contrast import contrasts
from jaxmort.explaining.decomposition import decomposition
from jaxmort.explaining.findings import Findings, Subject
from jaxmort.explaining.sides import Matched, Side
from jaxmort.fitting.runner import Progress
from jaxmort.inference import questions
from jaxmort.io import read
from jaxmort.lifetable.classes import ClassChoice

MeasureChoice = str | Callable[[Any], Any]

_WORDING = {
    "survival_probability": "survival",
    "sd": "standard deviation of lifetimes",
    "gini": "Gini coefficient",
    "iqr": "interquartile range of lifetimes",
}
_EMPTY = (
    "A value is empty where a side has none, and an interval where a side has no standard error."
)


def contrast(
    a: object,
    b: object,
    measure: MeasureChoice = "life_expectancy",
    age: ArrayLike | None = None,
    *,
    level: float = 0.95,
    progress: Progress | None = None,
    **options: Any,
) -> Explained:
    """The difference in a measure, b less a, with its interval and p.

    A key with one value on a side is dropped there, and the other keys are matched. So a side
    with one curve is set against each curve of the other.

    Args:
        a, b: observed data, fits, posteriors, surfaces, forecasts, or what `combined` gives.
        measure: `"life_expectancy"`, `"survival_probability"`, `"annuity"`, `"assurance"`,
            `"modal_age"`, or one of `inequality`. Or a JAX function that gives one number from a
            curve's `hazard(ages)`, `survival(ages, since=0)` and `life_expectancy(age)`.
        age: one or several; by default the youngest that both sides have.
        options: the measure's terms, such as `until` or `interest`. Also `uncertainty` for fits,
            `cohort` for forecasts, and `a0` and those of closing for observed data.

    Returns:
        A data frame with `plot`, `report`, `save` and `sel`: the keys, `age`, `estimate`, `se`,
        `lower`, `upper` and `p`, and the sides' own values, `value_a` and `value_b`.
    """
    matched, wording = _matched(a, b, measure, age, level, options)
    found, (of_a, of_b), notes = contrasts(matched, level, progress)
    columns = {"age": matched.ages, **found._asdict(), "value_a": of_a, "value_b": of_b}
    notes += [_EMPTY] * bool(np.isnan(found.se).any())
    keys = matched.pairs.keys
    subject = Subject("contrast", wording, matched.wording, tuple(keys), None, level)
    return Explained._of(Findings.of(keys, [(np.arange(len(of_a)), columns)], subject, notes))


def decompose(
    a: object,
    b: object,
    measure: MeasureChoice = "life_expectancy",
    age: float | None = None,
    *,
    over: str | None = None,
    classes: ClassChoice = None,
    level: float = 0.95,
    progress: Progress | None = None,
    **options: Any,
) -> Explained:
    """What each age, or each age and cause, adds to a `contrast`, whose arguments it takes.

    It is Horiuchi, Wilmoth and Pletcher's method. The parts add up to the difference, and swapping
    the sides changes only their signs.

    Args:
        over: the key of the causes of death.
        classes: `"complete"`, `"abridged"`, a common width, or the ages at which the classes
            start. By default those that the sides' tables share, or single years for fits.

    Returns:
        A data frame like `contrast`'s: the keys, the `age` at which each class starts, any cause,
        `estimate`, `se`, `lower` and `upper`. The last class is open.
    """
    name = None
    if over is not None:
        (a, name), (b, _) = _by_cause(a, over), _by_cause(b, over)
    matched, wording = _matched(a, b, measure, age, level, options)
    parts, causes, notes = decomposition(matched, over is not None, classes, level, progress)
    blocks = []
    for pairs, starts, found in parts:
        labels = {"age": starts}
        if name and causes is not None:
            labels = {"age": starts.repeat(len(causes)), name: np.tile(causes, len(starts))}
        blocks.append((pairs, labels | found.without_p()))
    notes += [_EMPTY] * any(np.isnan(part.found.se).any() for part in parts)
    keys = matched.pairs.keys
    subject = Subject("decomposition", wording, matched.wording, tuple(keys), name, level)
    return Explained._of(Findings.of(keys, blocks, subject, notes))


def incidence(
    x: object,
    ages: ArrayLike | None = None,
    *,
    over: str = CAUSE,
    since: float | None = None,
    level: float = 0.95,
    progress: Progress | None = None,
    **options: Any,
) -> Explained:
    """The chance of dying of each cause by each age, while the other causes act too.

    For lifetimes it is Aalen and Johansen's estimator.

    Args:
        x: anything that `combined` takes or gives.
        ages: an infinite one stands for the whole of life. By default the edges of the classes
            and that; for lifetimes, the ages at death.
        over: the key of the causes.
        since: the age at which the lives start; by default the youngest.
        options: `uncertainty`, `cohort`, `a0` and those of closing, as for `contrast`.

    Returns:
        A data frame like `contrast`'s: the keys, the cause, `age`, `estimate`, `se`, `lower` and
        `upper`.
    """
    summed, name = _by_cause(x, over)
    ((source, how),) = sources_for([summed], level, options)
    for unknown in options:
        raise InputError(f"incidence takes no {unknown}. Leave it out.")
    of_lives = isinstance(summed, Lifetimes) and summed.traits.placed
    if of_lives:
        how.refuse_cohort()
        how.refuse_uncertainty("Greenwood's")
        found = incidences.of_lives(summed, ages, since, level)
    else:
        found = incidences.of_curves(source._maker(how), ages, since, level, progress)
    blocks = []
    for curves, at, values in found.parts:
        labels = {name: found.causes.repeat(len(at)), "age": np.tile(at, len(found.causes))}
        blocks.append((curves, labels | values.without_p()))
    wording = f"chance of dying from age {found.since:g}"
    subject = Subject("incidence", wording, "", tuple(found.keys), name, level)
    subject = subject._replace(since=float(found.since), in_steps=of_lives and ages is None)
    return Explained._of(Findings.of(found.keys, blocks, subject, found.notes))


def _by_cause(x: object, over: str) -> tuple[Any, str]:
    """The sum over the causes, and the name of their key."""
    if isinstance(x, Combined):
        return x, x._causes.name
    source = x if isinstance(x, Result) else read(x)
    keys = source._keys if isinstance(source, Result) else source.keys
    if not isinstance(source, Result) and source.by_cause and not has_key(keys, over):
        return source, over
    return combined(source, over), key_for(keys, over)


def sources_for(
    given: list[object], level: float, options: dict[str, Any]
) -> list[tuple[Measurable, How]]:
    """It takes out the options that are not a measure's terms. Each goes to the sides that it
    suits; one that suits none goes to all, which refuse it."""
    check_level(level)
    if any(isinstance(x, Result | Explained) and not isinstance(x, Measurable) for x in given):
        raise InputError("This holds no curves. Give data, fits, a posterior or a forecast.")
    of_observed = {name: options.pop(name) for name in ("a0", *OF_OBSERVED) if name in options}
    any_observed, sources = not all(isinstance(each, Result) for each in given), []
    for each in given:
        own = {} if isinstance(each, Result) and any_observed else dict(of_observed)
        sources.append(measurable(each, own.pop("a0", None), own))

    uncertainty, cohort = options.pop("uncertainty", "auto"), bool(options.pop("cohort", False))
    any_fitted = any(x._is_fitted for x in sources)
    any_cohorts = any(x._has_cohorts for x in sources)

    def how(source: Measurable) -> How:
        form = uncertainty if source._is_fitted or not any_fitted else "auto"
        return How(level, form, cohort and (source._has_cohorts or not any_cohorts))

    return [(source, how(source)) for source in sources]


def _sides(a: object, b: object, level: float, options: dict[str, Any]) -> tuple[Side, Side]:
    (first, how_first), (second, how_second) = sources_for([a, b], level, options)
    if isinstance(first, Observed) and isinstance(second, Observed):
        of_a, of_b = in_common_classes(first.data, second.data)
        first, second = replace(first, data=of_a), replace(second, data=of_b)
    return _side(first, how_first, second), _side(second, how_second, first)


def _side(source: Measurable, how: How, other: Measurable) -> Side:
    if isinstance(source, Observed) and source.closing.law is None:
        beside = other.data if isinstance(other, Observed) else None
        source = replace(source, data=with_note_on_open_class(source.data, beside))
    return Side(source._maker(how), lambda question, ages: source._measured(question, ages, how))


def _matched(
    a: object,
    b: object,
    measure: MeasureChoice,
    age: ArrayLike | None,
    level: float,
    options: dict[str, Any],
) -> tuple[Matched, str]:
    """Also the measure in words."""
    sides = _sides(a, b, level, options)
    if callable(measure):
        for unknown in options:
            raise InputError(f"A function of your own takes no {unknown}. Leave it out.")
        name = getattr(measure, "__name__", "")
        wording = name.replace("_", " ") if name.isidentifier() else "the function"
        return Matched.of(*sides, Traced.of(measure), age), wording
    question = questions.named(measure, **options)
    matched = Matched.of(*sides, question, age)
    wording = _WORDING.get(measure, measure.replace("_", " "))
    if len(matched.ages) == 1 and not question.locates_age:
        wording += f" at age {matched.ages[0]:g}"
    shown = {name: question.terms.get(name, value) for name, value in options.items()}
    terms = ", ".join(f"{name} {str(value).removesuffix('.0')}" for name, value in shown.items())
    return matched, wording + f" ({terms})" * bool(terms)
