"""What takes observed data or fits alike: life tables, mu from survivors, graduation tests."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.api.result import Result
from jaxmort.errors import InputError
from jaxmort.fitting.sources import state_or_data
from jaxmort.io import read
from jaxmort.lifetable.agreement.api import tests_frame
from jaxmort.lifetable.classes import ClassChoice, check_radix, checked_range
from jaxmort.lifetable.closing_law import Closing
from jaxmort.lifetable.differences import differentiate
from jaxmort.lifetable.observed import chosen_starts, observed_schedules, with_q
from jaxmort.lifetable.rates import Remarks
from jaxmort.lifetable.schedule import long_frame, survivors
from jaxmort.lifetable.tabulation import by_age


def table(
    data: object,
    model: object = None,
    *,
    ages: tuple[float, float] | None = None,
    classes: ClassChoice = None,
    radix: float = 100_000,
    a0: str | float | None = None,
    close: object = None,
    close_from: float | None = None,
    close_to: float | None = None,
    replace_from: float | None = None,
) -> pd.DataFrame:
    """A life table of every curve: its keys, age, mx, qx, ax, lx, dx, Lx, Tx, ex and mu.

    The last row of each curve is an open class. What was assumed is in `attrs["notes"]`.

    Args:
        data: fits, a posterior, surfaces or a forecast; or observed data, as `read` returns or
            takes them.
        model: a model to fit to the observed data first, on these `ages`.
        ages: the ages of the first and last rows. Older data still count in the last row. Rows
            past the data's last class need `close` or a model.
        classes: `"complete"`, `"abridged"` (0, 1-4, 5-9, ...), a common width, or the ages at
            which the classes start. By default those of the data, or single years for a fit.
        radix: the survivors in the first row.
        a0: the rule for infants: `"andreev-kingkade"`, `"coale-demeny"`, `"half"` (none, as for
            animals), or the share of the first class lived by those who die in it. By default the
            data's own ax; without it the first, or one half where the lives are plainly not human.
        close: a law, such as `"kannisto"`, that gives the open class and any ages too thin to
            have rates; `"hmd"`, the Human Mortality Database's protocol; or `"growth"`, which
            allows for the growth of the population within the open class. By default that lasts
            1/m.
        close_from: the youngest age to which that law is fitted; by default 80 or less.
        close_to: the oldest; by default the data's last.
        replace_from: the age from which its rates replace the observed ones. By default they do
            from the first class of the fitted ages that has no deaths.
    """
    check_radix(radix)
    closing = Closing(close, close_from, close_to, replace_from)
    closing.check()
    youngest, oldest = checked_range(ages)
    if model is not None or isinstance(data, Result):
        if a0 is not None or close is not None:
            raise InputError(
                "a0 and close apply to observed rates: a model gives its own. Drop them, or drop "
                "the model to keep the observed rates and take only the oldest ages from a law."
            )
        return _of_model(data, model, ages, classes, radix)
    curves = by_age(read(data), classes)
    if ages is not None:
        # Refuses a range that holds no class. A closing law has classes past the data's.
        curves.between(youngest if close is None else 0, oldest)
    remarks, parts = Remarks(curves.keys), []
    for schedule in observed_schedules(curves, youngest, oldest, classes, a0, closing, remarks):
        starts = chosen_starts(schedule.age, classes, youngest, oldest)
        if len(starts):
            whole = np.array_equal(starts, schedule.age)
            parts.append((schedule if whole else schedule.regrouped(starts)).part(radix))
    if not parts:
        raise InputError(
            " ".join((f"No class starts between ages {youngest:g} and {oldest:g}.", *remarks))
            + " Choose other ages."
        )
    return long_frame(curves.keys, parts, (*curves.notes, *remarks))


def _of_model(
    data: object,
    model: object,
    ages: tuple[float, float] | None,
    classes: ClassChoice,
    radix: float,
) -> pd.DataFrame:
    from jaxmort.api.fit import fit
    from jaxmort.api.measurable import Measurable

    if isinstance(data, Measurable) and model is not None:
        raise InputError("These data are fitted already. Leave out the model.")
    fitted = data if isinstance(data, Measurable) else fit(data, model, ages=ages)
    return fitted.life_table(ages=ages, classes=classes, radix=radix)


def mu_from_lx(
    data: object,
    at: ArrayLike | None = None,
    *,
    formula: str = "auto",
    degree: int = 4,
    log: bool = False,
) -> pd.DataFrame:
    """The force of mortality from a polynomial through the survivors: the keys, age and mu.

    Args:
        data: survivors, or any observed data that imply them, as `read` returns or takes them.
        at: the ages, which may be fractional. By default those of the table.
        formula: `"forward"` is Newton's, on an age and those after it; `"central"` takes as many
            on each side. Both give NaN where they would leave the table, and `"sliding"` moves
            the central window inward there. `"auto"` is forward at ages 0-2 and sliding above,
            and falls back on the neighbouring classes' hazards, so that it is never negative.
        degree: that of the polynomial, which passes through one more age than this.
        log: take the polynomial through ln l, not l.
    """
    curves, parts = by_age(read(data), None), []
    try:
        wanted = None if at is None else np.asarray(at, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"The ages are {at!r}. Give a number or a list of numbers.") from None
    for rates, q, _ in with_q(curves):
        ages = rates.age if wanted is None else wanted
        mu = differentiate(rates.age, survivors(q), ages, formula, degree, log)
        parts.append((rates.curves, {"age": ages, "mu": mu}))
    return long_frame(curves.keys, parts, curves.notes)


def graduation_tests(
    data: object, against: object = None, *, samples: int = 499, seed: int = 0
) -> pd.DataFrame:
    """The tests of every curve: its keys, `test`, `statistic`, `p`, `p_from` and `n_classes`.

    Args:
        data: what `fit` returns, to test it on its own data; or observed data, with `against`.
        against: a standard: a table, another experience, or a fit to other data. It has one
            curve, or curves that the data's keys tell apart.
        samples: the simulations behind each p-value. With 0, only textbook p-values are given,
            and only where they hold.
        seed: that of the simulations, the same for each curve.
    """
    standard = None if against is None else state_or_data(against)
    return tests_frame(state_or_data(data), standard, samples, seed)
