"""The flags that say how to fit, shared by the verbs that fit."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from jaxmort import choices
from jaxmort.cli.source import other_data
from jaxmort.errors import InputError

if TYPE_CHECKING:
    from jaxmort.models.base import Specification


def numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter(f"'{text}' is not a list of numbers, such as 1,15,40.") from None


def rate_or_rates(text: str) -> float | dict[float, float]:
    """One rate, or one for each of some terms or ages."""
    try:
        if ":" not in text:
            return float(text)
        pairs = [pair.split(":") for pair in text.split(",")]
        if len(rates := {float(at): float(rate) for at, rate in pairs}) == len(pairs):
            return rates
    except ValueError:
        pass
    raise click.BadParameter(
        f"'{text}' is neither a rate such as 0.03, nor pairs such as 1:0.03,10:0.04 with each "
        "first number once."
    )


def models_listed(text: str) -> list[str]:
    """A comma inside brackets belongs to a name, as in gm(1,2)."""
    return list(filter(None, re.split(r",(?![^()]*\))", text)))


def ages_listed(text: str) -> list[float]:
    whole = re.fullmatch(r"(\d{1,5})-(\d{1,5})", text)
    return list(range(int(whole[1]), int(whole[2]) + 1)) if whole else numbers(text)


def classes_listed(text: str) -> Any:
    if text.lower() in ("complete", "abridged"):
        return text.lower()
    starts = numbers(text)
    return starts[0] if len(starts) == 1 else starts


def parsed_by(parse: Callable[[str], Any]) -> Callable[..., Any]:
    return lambda _context, _option, text: None if text is None else parse(text)


def _knots(text: str) -> int | str:
    if text.lower() != "auto" and not text.isdecimal():
        raise click.BadParameter(
            f"'{text}' is neither 'auto' nor a number of knots. For positions use --fixed-knots."
        )
    return int(text) if text.isdecimal() else "auto"


def _percentiles(text: str) -> tuple[float | str, ...]:
    shares, _, rule = text.rpartition(",")
    return (*numbers(shares), rule.strip()) if rule.strip().isalpha() else tuple(numbers(text))


def _interval(text: str) -> tuple[float, float]:
    lower, upper = text.split(":")
    return float(lower or -math.inf), float(upper or math.inf)


def assignments(option: str, metavar: str, parse: Callable[[str], Any], help: str) -> Any:
    def collect(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
        try:
            pairs = [item.split("=") for text in texts for item in text.split(",")]
            return {name.strip(): parse(value.strip()) for name, value in pairs} or None
        except ValueError:
            raise click.BadParameter(f"'{' '.join(texts)}' is not of the form {metavar}.") from None

    return click.option(option, metavar=metavar, multiple=True, callback=collect, help=help)


_SPLINE = {
    "knots": click.option(
        "--knots",
        metavar="auto|N",
        callback=parsed_by(_knots),
        help="Spline: choose the number of free knots (the default), or use N.",
    ),
    "fixed_knots": click.option(
        "--fixed-knots",
        metavar="AGE,AGE",
        callback=parsed_by(numbers),
        help="Spline: put the knots at these ages.",
    ),
    "order": click.option("--order", type=int, help="Spline: 3 is quadratic (default), 4 cubic."),
    "select": click.option(
        "--select",
        type=click.Choice(choices.SELECTIONS),
        help="Spline: how the number of knots is chosen.  [default: test]",
    ),
    "level": click.option("--level", type=float, help="Spline: the test's level.  [default: 0.05]"),
    "max_knots": click.option(
        "--max-knots", type=int, help="Spline: the most knots to try.  [default: 8]"
    ),
    "min_gap": click.option(
        "--min-gap", type=float, help="Spline: the least distance between free knots."
    ),
    "prior_deaths": click.option(
        "--prior-deaths", type=float, help="Spline: steadies classes with under 5.  [default: 0.5]"
    ),
}

_BORROWED = {
    "library": click.option(
        "--library", metavar="DATA", help="learned: curves like yours, or the same DATA again."
    ),
    "standard": click.option(
        "--standard", metavar="DATA", help="topals, brass: a table or a saved fit."
    ),
    "standard_where": click.option(
        "--standard-where", metavar="KEY=VALUE", multiple=True, help="Choose among its curves."
    ),
}

_GENERAL = {
    "covariates": click.option(
        "--covariates",
        metavar="FORMULA",
        multiple=True,
        callback=lambda _, __, texts: texts[0] if len(texts) == 1 else texts,
        help="'sex + age' for proportional hazards, or 'sex; time ~ dose; c ~ sex'. With compare, "
        "repeat it for each rival.",
    ),
    "cluster": click.option(
        "--cluster", metavar="COL", help="Standard errors by these clusters, such as litters."
    ),
    "frailty": click.option(
        "--frailty", metavar="COL", help="The lives of each of these share a gamma frailty."
    ),
    "background": click.option(
        "--background",
        metavar="DATA",
        help="Fit the hazard in excess of a table's, or a saved fit's.",
    ),
    "background_where": click.option(
        "--background-where", metavar="KEY=VALUE", multiple=True, help="Choose among its curves."
    ),
    "method": click.option("--method", help="What to optimise.  [default: mle; log for rates]"),
    "fix": assignments("--fix", "NAME=VALUE", float, "Hold a law's parameter, or a knot. Repeats."),
    "bounds": assignments(
        "--bounds", "NAME=LOW:HIGH", _interval, "Replace its bounds; leave an end out to free it."
    ),
    "start": assignments("--start", "NAME=VALUE", float, "Also start the search from this value."),
    "weights": click.option(
        "--weights",
        metavar="AGES=W,AGES=W",
        help="Weight the classes, 1 by default: 0=0,90-110=0.5.",
    ),
    "cells": click.option(
        "--cells",
        metavar="N|AGE,AGE",
        callback=parsed_by(lambda text: int(text) if text.isdecimal() else numbers(text)),
        help="The chi-square test's cells: N with equal deaths, or their edges.",
    ),
    "open_class": click.option(
        "--open-class/--no-open-class",
        default=None,
        help="Fit an open last class as 1/e(x).  [default: with growth, if it holds a tenth of "
        "the deaths]",
    ),
    "infant_rate": click.option(
        "--infant-rate",
        type=click.Choice(choices.INFANT_RATES),
        help="A rate at age 0 is deaths over time lived, or the mean hazard.  [default: central]",
    ),
    "solver": click.option(
        "--solver", type=click.Choice(choices.SOLVERS), help="[default: scoring]"
    ),
    "percentiles": click.option(
        "--percentiles",
        metavar="P,P[,RULE]",
        callback=parsed_by(_percentiles),
        help="Percentile method: the two shares of deaths matched.  [default: 0.25,0.75,linear]",
    ),
}

_PRIOR = {
    "prior_alpha": click.option(
        "--prior-alpha", type=float, help="Bayes: shape of the level's gamma prior.  [default: 0]"
    ),
    "prior_beta": click.option(
        "--prior-beta", type=float, help="Bayes: its scale.  [default: inf]"
    ),
    "prior_shape": click.option(
        "--prior-shape",
        metavar="NAME:ARGS",
        help="Bayes: the prior on c or m, from scipy.stats: norm:1.1,0.02.  [default: flat]",
    ),
}


@dataclass(frozen=True)
class FitOptions:
    """The flags that were given. `keywords` go to `fit`."""

    spline: dict[str, Any]
    borrowed: dict[str, Any]
    keywords: dict[str, Any]

    @property
    def given(self) -> list[str]:
        return [*self.spline, *self.borrowed, *self.keywords]

    @property
    def pools(self) -> bool:
        return choices.pools(self.keywords)

    def models(self, *names: str) -> "list[Specification]":
        """The models of these names, with the flags for their settings applied."""
        from jaxmort.models.catalogue import resolve
        from jaxmort.models.spline import Spline

        try:
            models, settings = [resolve(name) for name in names], dict(self.spline)
        except InputError:
            from jaxmort.surfaces.catalogue import surface_named

            for name in (each for each in names if each != "p-spline" and surface_named(each)):
                raise InputError(
                    f"{name} spans years. Use `jaxmort surface` or `jaxmort forecast`."
                ) from None
            raise
        if settings and Spline() not in models:
            raise InputError(f"{flag(*settings)} applies only to the model 'spline'. Remove it.")
        if "fixed_knots" in settings:
            if "knots" in settings:
                raise InputError("--knots asks for free knots. Give it or --fixed-knots, not both.")
            settings["knots"] = settings.pop("fixed_knots")
        if "standard_where" in self.borrowed and "standard" not in self.borrowed:
            raise InputError("--standard-where chooses among the curves of --standard. Add that.")
        for name in self.borrowed.keys() - {"standard_where"}:
            if not any(hasattr(model, name) for model in models):
                takers = "the model 'learned'" if name == "library" else "'topals' and 'brass'"
                raise InputError(f"{flag(name)} applies only to {takers}. Remove it.")
            where = self.borrowed.get(f"{name}_where", ())
            source: Any = {name: other_data(self.borrowed[name], where)}
            models = [type(model)(**source) if hasattr(model, name) else model for model in models]
        return [Spline(**settings) if model == Spline() else model for model in models]


def flag(name: str, *_: str) -> str:
    return "--" + name.replace("_", "-")


def fit_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which gets them as one `options`."""

    @functools.wraps(command)
    def with_options(**given: Any) -> Any:
        spline, borrowed, keywords, prior = (
            {name: value for name in group if (value := given.pop(name)) not in (None, ())}
            for group in (_SPLINE, _BORROWED, _GENERAL, _PRIOR)
        )
        where = keywords.pop("background_where", ())
        if "background" in keywords:
            keywords["background"] = other_data(keywords["background"], where)
        elif where:
            raise InputError(
                "--background-where chooses among the curves of --background. Add that."
            )
        if prior:
            from jaxmort.engine.options import Prior

            keywords["prior"] = Prior(**{n.removeprefix("prior_"): v for n, v in prior.items()})
        return command(options=FitOptions(spline, borrowed, keywords), **given)

    for add in reversed(
        [*_GENERAL.values(), *_SPLINE.values(), *_BORROWED.values(), *_PRIOR.values()]
    ):
        with_options = add(with_options)
    return with_options
