"""`joint_annuity`"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.api.explaining import sources_for
from jaxmort.api.findings import Explained
from jaxmort.choices import number
from jaxmort.curves import payments
from jaxmort.curves.interest import Rates
from jaxmort.curves.steps import checked_ages
from jaxmort.errors import InputError
from jaxmort.explaining.findings import Findings, Subject
from jaxmort.explaining.joint import joint_annuities
from jaxmort.explaining.pairs import Pairs
from jaxmort.explaining.sides import notes_of_sides
from jaxmort.explaining.summary import Rows
from jaxmort.fitting.runner import Progress

_EMPTY = "A value is empty where a life's curve has no fit, or lacks a rate at some age."


def joint_annuity(
    a: object,
    b: object,
    ages: ArrayLike,
    *,
    interest: Rates,
    first_alone: float = 0.0,
    second_alone: float = 0.0,
    term: float | None = None,
    timing: str = "due",
    frequency: int = 1,
    deferred: float = 0.0,
    growth: float = 0.0,
    level: float = 0.95,
    progress: Progress | None = None,
    **options: Any,
) -> Explained:
    """The present value of 1 a year while two independent lives both live, and of any shares of it
    while only one does. The other terms are those of `Fits.annuity`.

    Args:
        a, b: the curves of the first and the second life, which are matched as by `contrast`.
        ages: theirs, such as `(65, 62)`; or a list of such pairs.
        first_alone, second_alone: what is paid while only that life is left. 1 and 0.5 give a
            member's pension with half for the spouse; 1 and 1, a last-survivor annuity.
        options: `cohort`, `uncertainty`, `a0` and those of closing, as for `contrast`.

    Returns:
        A data frame like `contrast`'s: the keys, `age`, `second_age`, `estimate`, `se`, `lower`
        and `upper`.
    """
    couples = checked_ages(ages)
    if np.shape(ages)[-1:] != (2,):
        raise InputError(f"ages is {ages!r}. Give the two lives' ages, such as (65, 62).")
    alone = _share("first_alone", first_alone), _share("second_alone", second_alone)
    paid = payments.annuity(interest, term, timing, frequency, deferred, growth)
    first, second = sources_for([a, b], level, options)
    for unknown in options:
        raise InputError(f"joint_annuity takes no {unknown}. Leave it out.")
    makers = [source._maker(how) for source, how in (first, second)]
    pairs = Pairs.of(makers[0].keys, len(makers[0]), makers[1].keys, len(makers[1]))
    couples, rows = couples.reshape(-1, 2), Rows(makers, pairs.curves)
    found = joint_annuities(rows, couples, paid, alone, level, progress)

    notes = [*notes_of_sides(makers, [each.notes_on_tables for each in makers]), *pairs.notes]
    notes += [_EMPTY] * bool(np.isnan(found.estimate).any())
    terms = {"first alone": alone[0], "second alone": alone[1], **paid.terms}
    said = [f"{n} {str(each).removesuffix('.0')}" for n, each in terms.items() if each != np.inf]
    name = "cohort joint annuity" if first[1].cohort or second[1].cohort else "joint annuity"
    lives = " and ".join(pairs.sides) if all(pairs.sides) else ""
    subject = Subject(
        "annuity", f"{name} ({', '.join(said)})", lives, tuple(pairs.keys), None, level
    )
    columns = {"age": couples[:, 0], "second_age": couples[:, 1], **found.without_p()}
    blocks = [(np.arange(len(found.estimate)), columns)]
    return Explained._of(Findings.of(pairs.keys, blocks, subject, notes))


def _share(name: str, given: float) -> float:
    if not 0 <= (share := number(name, given)) <= 2:
        raise InputError(f"{name} is {given}. Give a share of the joint payment: 0.5 for half.")
    return share
