"""`jaxmort table`"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxmort import choices
from jaxmort.cli.fit_options import (
    FitOptions,
    classes_listed,
    fit_options,
    flag,
    parsed_by,
)
from jaxmort.cli.given import given_options
from jaxmort.cli.measures import (
    KEYWORDS,
    MEASURES,
    ends_options,
    measure_options,
    uncertainty_option,
    years_option,
)
from jaxmort.cli.output import guard, out_option, show_frame, show_notes, write_frame
from jaxmort.cli.running import exit_on_failures, progress_bar
from jaxmort.cli.saved import saved_as_it_is
from jaxmort.cli.source import Source, data_options, other_data
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_OF_ENDS = ("a0", "close", "close_from", "close_to", "replace_from")
_OF_ANY_MEASURE = (*_OF_ENDS, "confidence", "uncertainty", "cohort")
# What can be shown, and the flags that each takes.
_FLAGS = {
    "life-table": ("classes", "to", "radix", *_OF_ENDS),
    "mu": ("at", "formula", "degree", "log"),
    "empirical": ("confidence",),
    "counts": ("classes", "by_year"),
    **{name: (*each.flags, *_OF_ANY_MEASURE) for name, each in MEASURES.items()},
    "tests": ("against", "against_where", "samples", "seed"),
}
_OF_DATA = {"mu": "mu_from_lx", "empirical": "empirical", "counts": "tabulate"}
_MOST_SHOWN = 130
_DECIMALS = {"mx": 6, "qx": 6, "mu": 6, "ax": 3, "ex": 3, "lx": 1, "dx": 1, "Lx": 1, "Tx": 1}


@click.command("table")
@data_options
@click.option("--model", help="Fit this model first. By default the observed rates are used.")
@click.option(
    "--show",
    type=click.Choice(list(_FLAGS)),
    default="life-table",
    metavar="WHAT",
    help=f"{', '.join(_FLAGS)}.  [default: life-table]",
)
@out_option
@click.option(
    "--classes",
    metavar="complete|abridged|WIDTH|AGE,AGE",
    callback=parsed_by(classes_listed),
    help="The age classes.  [default: the data's; single years for a model]",
)
@click.option(
    "--to", type=float, metavar="AGE", help="Run the table to this age, by --model or --close."
)
@click.option("--radix", type=float, help="The survivors in the first row.  [default: 100000]")
@ends_options
@click.option(
    "--formula",
    type=click.Choice(choices.FORMULAS),
    help="mu: which differences.  [default: auto]",
)
@click.option("--degree", type=int, help="mu: the polynomial's degree.  [default: 4]")
@click.option("--log", is_flag=True, default=None, help="mu: take differences of ln l.")
@years_option
@measure_options
@uncertainty_option
@click.option("--against", metavar="DATA", help="tests: a standard table, or a saved fit.")
@click.option(
    "--against-where", metavar="KEY=VALUE", multiple=True, help="tests: choose among its curves."
)
@click.option("--samples", type=int, help="tests: simulations for p-values.  [default: 499]")
@click.option("--seed", type=int, help="tests: their seed.  [default: 0]")
@click.option("--by-year", is_flag=True, default=None, help="counts: by calendar year too.")
@given_options
@fit_options
def command(
    source: Source,
    model: str | None,
    show: str,
    out: Path | None,
    options: FitOptions,
    **flags: Any,
) -> None:
    """Make the life table of every curve in DATA, observed or from a model.

    DATA may also be any result that --save wrote.

    \b
    --show picks something else:
      mu          the force of mortality from differences of the survivors
      empirical   Kaplan-Meier or Turnbull, Nelson-Aalen and the empirical hazard
      counts      lifetimes as deaths and exposures by age
      expectancy, survival, annuity, assurance, mode, e-dagger, sd, gini, entropy, iqr
                  these measures with intervals
      tests       the graduation tests of a model, or against a standard table
    """  # fmt: skip
    from jaxmort.api.result import Result

    covariates = flags.pop("given")
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    _check(show, model, options, given)
    ages = source.ages
    if show == "life-table" and model is None:
        source.ages = None  # the older classes count in the last row
    of_data = show in _OF_DATA or "against" in given
    saved = None if of_data else saved_as_it_is(source, model, options)
    data: Any = source.with_curves(saved) if saved else source.load()
    inputs = source.paths
    if "against" in given:
        given["against"] = other_data(given["against"], given.pop("against_where", ()))
    if out:
        guard(out, inputs)
    if model:
        from jaxmort.api.fit import fit

        with progress_bar() as progress:
            data = fit(data, *options.models(model), progress=progress, **options.keywords)
    if isinstance(data, Result):
        exit_on_failures(data._outcomes())
    data = covariates.applied_to(data)
    frame = _result(show, data, ages, given)
    if out:
        write_frame(frame, out, inputs)
    else:
        show_frame(_as_printed(frame), most=_MOST_SHOWN if len(frame) <= _MOST_SHOWN else 24)
    show_notes(frame.attrs.get("notes", data.notes))


def _check(show: str, model: str | None, options: FitOptions, given: dict[str, Any]) -> None:
    for name in given.keys() - _FLAGS[show]:
        takers = " or ".join(what for what, names in _FLAGS.items() if name in names)
        raise InputError(f"{flag(name)} does not apply to '{show}'. It goes with --show {takers}.")
    if show in MEASURES and (needed := MEASURES[show].needed) and needed not in given:
        raise InputError(f"--show {show} needs {flag(needed)}. Add it.")
    if model and (show in _OF_DATA or "against" in given):
        raise InputError(f"Here --show {show} describes the observed data. Leave out --model.")
    if "against_where" in given and "against" not in given:
        raise InputError("--against-where chooses among the curves of a standard. Add --against.")
    if model is None and options.given:
        raise InputError(f"{flag(*options.given)} is for a fit. Add --model.")


def _as_printed(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Fixed decimals, as in a printed table, in the columns whose size suits them."""
    fixed = {
        name: frame[name].map(f"{{:.{decimals}f}}".format, na_action="ignore")
        for name, decimals in _DECIMALS.items()
        if name in frame and frame[name].median() >= 10.0 ** (2 - decimals)
    }
    return frame.assign(**fixed).drop(columns="message", errors="ignore")  # the notes repeat it


def _result(show: str, data: Any, ages: Any, given: dict[str, Any]) -> "pd.DataFrame":
    import numpy as np

    import jaxmort
    from jaxmort.api.result import Result
    from jaxmort.fitting.sources import HoldsState, state_of

    fitted, renamed = isinstance(data, Result), KEYWORDS | ({"at": "at"} if show == "mu" else {})
    keywords = {renamed.get(name, name): value for name, value in given.items()}
    if "to" in keywords:
        if not fitted and "close" not in keywords:
            raise InputError(
                "--to extends a table by a law. Add --model, or keep the observed rates and add, "
                "say, --close gompertz --close-from 60. To cut a table, use --ages."
            )
        first = (
            np.nanmin(state_of(data).estimates.columns["age_min"])
            if isinstance(data, HoldsState)
            else 0
        )
        ages = (ages[0] if ages else first, keywords.pop("to"))
    if show == "life-table":
        return jaxmort.table(data, ages=ages, **keywords)
    if show == "tests":
        return jaxmort.graduation_tests(data, **keywords)
    if show in MEASURES:
        if fitted and "a0" in keywords:
            raise InputError("--a0 applies to observed rates: a model gives its own. Leave it out.")
        return getattr(jaxmort, MEASURES[show].function)(data, **MEASURES[show].named, **keywords)
    found = getattr(jaxmort, _OF_DATA[show])(data, **keywords)
    if show != "counts":
        return found
    frame = found.to_frame()
    frame.attrs["notes"] = found.notes
    return frame
