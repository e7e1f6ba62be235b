"""What the verbs on differences and causes share."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import click

from jaxmort.cli.delivery import Command, Delivery, with_options
from jaxmort.cli.fit_options import FitOptions, fit_options, flag
from jaxmort.cli.given import Given, given_options
from jaxmort.cli.measures import (
    KEYWORDS,
    MEASURES,
    ends_options,
    measure_options,
    uncertainty_option,
    years_option,
)
from jaxmort.cli.running import progress_bar
from jaxmort.cli.saved import saved_as_it_is
from jaxmort.cli.source import Source, as_read, data_options
from jaxmort.errors import InputError

_OF_ANY = (
    "at",
    "confidence",
    "uncertainty",
    "cohort",
    "a0",
    "close",
    "close_from",
    "close_to",
    "replace_from",
)


@dataclass
class Curves:
    """DATA as observed, saved or fitted curves."""

    source: Source
    model: str | None
    options: FitOptions

    def load(self, delivery: Delivery) -> Any:
        from jaxmort.api.fit import fit

        if self.model is None and self.options.given:
            raise InputError(f"{flag(*self.options.given)} is for a fit. Add --model.")
        saved = saved_as_it_is(self.source, self.model, self.options)
        data = self.source.with_curves(saved) if saved else self.source.load()
        delivery.guard(self.source.paths)
        if self.model is None:
            return data
        with progress_bar() as progress:
            return fit(
                data, *self.options.models(self.model), progress=progress, **self.options.keywords
            )


def curves_options(command: Command) -> Command:
    """DATA, `--model` and the flags of a fit, which the command gets as `curves`."""

    @functools.wraps(command)
    def with_curves(source: Source, model: str | None, options: FitOptions, **given: Any) -> None:
        command(curves=Curves(source, model, options), **given)

    model = click.option(
        "--model", help="Fit this model first. By default the observed rates are used."
    )
    return with_options(with_curves, data_options, model, fit_options)


over_option = click.option(
    "--over", metavar="KEY", default="cause", show_default=True, help="The key of the causes."
)
without_option = click.option(
    "--without", metavar="CAUSE", multiple=True, help="Leave out this cause. Repeats."
)


def keywords_of(flags: dict[str, Any]) -> dict[str, Any]:
    return {KEYWORDS.get(name, name): value for name, value in flags.items() if value is not None}


@dataclass
class TwoCurves:
    """DATA as A and B, or as the two parts of it that `--between` names."""

    curves: Curves
    between: str | None
    given: Given
    """The other covariates of a regression."""

    def load(self, delivery: Delivery) -> tuple[Any, Any]:
        source = self.curves.source
        if self.between:
            # Lifetimes are pooled unless a column is named.
            source.also_keys = (self.between.partition("=")[0],)
            return self._parted(self.curves.load(delivery))
        if len(source.names) != 2:
            raise InputError(
                "Give two sides: A B, or DATA with --between KEY=A,B, as in sex=male,female."
            )
        each = (replace(source, names=(name,)) for name in source.names)
        sides = [replace(self.curves, source=own).load(delivery) for own in each]
        a, b = (self.given.applied_to(x) if hasattr(x, "given") else x for x in sides)
        return a, b

    def _parted(self, whole: Any) -> tuple[Any, Any]:
        from jaxmort.api.result import Result
        from jaxmort.fitting.sources import HoldsState, state_of

        key, _, listed = str(self.between).partition("=")
        if len(values := listed.split(",")) != 2:
            raise InputError(
                f"--between is '{self.between}'. Give a key and two values, as in sex=male,female."
            )
        design = state_of(whole).job.design if isinstance(whole, HoldsState) else None
        if design and key in design.variables:
            a, b = (self.given.applied_to(whole, **{key: value}) for value in values)
            return a, b
        whole = self.given.applied_to(whole)
        keys = whole._keys if isinstance(whole, Result) else whole.keys
        a, b = (whole.sel(**as_read(keys, key, value)) for value in values)
        return a, b


@dataclass
class Sides:
    """What `contrast` and `decompose` are asked."""

    two: TwoCurves
    without: tuple[str, ...]
    show: str
    flags: dict[str, Any]

    def arguments(
        self, delivery: Delivery, over: str | None = None
    ) -> tuple[Any, Any, str, dict[str, Any]]:
        """The two sides, the measure, and its keywords."""
        shown, given = MEASURES[self.show], {n: v for n, v in self.flags.items() if v is not None}
        for name in given.keys() - {*shown.flags, *_OF_ANY}:
            raise InputError(f"{flag(name)} does not apply to --show {self.show}.")
        if shown.needed and shown.needed not in given:
            raise InputError(f"--show {self.show} needs {flag(shown.needed)}. Add it.")
        return (
            *self._both(delivery, over or "cause"),
            shown.measure or shown.function,
            keywords_of(given),
        )

    def _both(self, delivery: Delivery, over: str) -> tuple[Any, Any]:
        from jaxmort.api.combined import combined

        if self.without and not self.two.between:
            whole = self.two.given.applied_to(self.two.curves.load(delivery))
            return combined(whole, over), combined(whole, over, without=self.without)
        a, b = self.two.load(delivery)
        if self.without:
            return combined(a, over, without=self.without), combined(b, over, without=self.without)
        return a, b


def sides_options(command: Command) -> Command:
    """The command gets them as one `sides`."""

    @functools.wraps(command)
    def with_sides(
        curves: Curves,
        between: str | None,
        without: tuple[str, ...],
        show: str,
        given: Given,
        **rest: Any,
    ) -> None:
        names = {*_OF_ANY, *(name for each in MEASURES.values() for name in each.flags)}
        flags = {name: rest.pop(name) for name in names}
        command(sides=Sides(TwoCurves(curves, between, given), without, show, flags), **rest)

    return with_options(
        with_sides,
        curves_options,
        click.option(
            "--between", metavar="KEY=A,B", help="Two values of a key or a covariate: B less A."
        ),
        click.option(
            "--show",
            type=click.Choice(list(MEASURES)),
            default="expectancy",
            metavar="WHAT",
            help=f"{', '.join(MEASURES)}.  [default: expectancy]",
        ),
        without_option,
        given_options,
        years_option,
        measure_options,
        uncertainty_option,
        ends_options,
    )


def deliver(found: Any, delivery: Delivery) -> None:
    result = found._result
    delivery.deliver(result, {"out": result.to_frame})
