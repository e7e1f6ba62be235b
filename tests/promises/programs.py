"""Programs written against a release, which must keep giving what they gave.

To record a release, run this file with that release installed: `python programs.py FOLDER`.
"""

import inspect
import io
import json
import shlex
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from click.testing import CliRunner

import jaxmort as jm
import jaxmort.models
from jaxmort.cli import main

MICE = "example:hoel-mice"


def danes(youngest=40, oldest=90, year=2012):
    return jm.read("example:denmark").sel(sex="male", year=year).between(youngest, oldest)


def danes_as(kind):
    age, deaths, exposure = (danes().columns[name] for name in ("age", "deaths", "exposure"))
    if kind == "mx":
        return jm.from_arrays(age, mx=deaths / exposure)
    return jm.from_arrays(age, deaths=deaths, at_risk=np.round(exposure + deaths / 2))


def lives(in_intervals=False):
    """Gompertz lives that enter late and are followed for 25 years, spread without chance."""
    index = np.arange(400)
    entry, share = 55 + 20 * (index * 0.618034 % 1), (index + 0.5) / len(index)
    death = np.log(np.exp(0.1 * entry) - np.log(share) * 0.1 / 3e-5) / 0.1
    exit, died = np.minimum(death, entry + 25), death < entry + 25
    if not in_intervals:
        return jm.from_arrays(entry=entry, exit=exit, died=died)
    seen = np.where(died, entry + 2 * np.floor((exit - entry) / 2), exit)
    return jm.from_arrays(entry=entry, exit=seen, upper=np.where(died, seen + 2, np.nan))


def english():
    return jm.read("example:elt12").between(30, 89)


# The first release took these for granted, and has no such arguments.
LATER = "infant_rate" in inspect.signature(jm.fit).parameters
MEAN, PLAIN = ({"infant_rate": "mean"}, {"prior_deaths": 0}) if LATER else ({}, {})

FITS = {
    "gompertz": lambda: jm.fit(danes(year="2011-2012"), "gompertz"),
    "at-risk": lambda: jm.fit(danes_as("at_risk"), "gompertz"),
    "cohort": lambda: jm.fit("example:kimball-mice", "gompertz"),
    "mx": lambda: jm.fit(danes_as("mx"), "gompertz"),
    "qx": lambda: jm.fit(jm.read("example:us-2014").take(np.array([0])), "makeham", ages=(40, 90)),
    "complete": lambda: jm.fit(MICE, "weibull"),
    "censored": lambda: jm.fit(lives(), "gompertz"),
    "in-intervals": lambda: jm.fit(lives(in_intervals=True), "gompertz"),
    "open-class": lambda: jm.fit(danes(80, 99), "kannisto", open_class=True),
    "heligman-pollard": lambda: jm.fit(danes(0, 98), "heligman-pollard", **MEAN),
    "carriere": lambda: jm.fit(danes(0, 98), "carriere", **MEAN),
    "de-moivre": lambda: jm.fit(danes(60, 90), "de-moivre"),
    "polynomial-survival": lambda: jm.fit(danes(), "polynomial-survival-3"),
    "spline": lambda: jm.fit(danes(0, 98, 1990), jm.Spline(**PLAIN), **MEAN),
    "spline-fixed": lambda: jm.fit(danes(), jm.Spline([55, 70])),
    "spline-mx": lambda: jm.fit(danes_as("mx"), jm.Spline(max_knots=2)),
    "spline-censored": lambda: jm.fit(lives(), jm.Spline(0)),
    "p-spline": lambda: jm.fit(danes(), "p-spline"),
    **{
        method: lambda method=method: jm.fit(danes(), "gompertz", method=method)
        for method in (
            *("midpoint", "log", "relative", "relative-deaths"),
            *("least-squares", "absolute", "pearson", "neyman"),
        )
    },
    **{
        method: lambda method=method: jm.fit(MICE, "gompertz", method=method)
        for method in (
            *("bayes", "percentile"),
            *("adaptive-area", "adaptive-area-observed", "adaptive-ad"),
        )
    },
    "log-linear": lambda: jm.fit(english(), "azbel", method="log-linear"),
    "azbel-ages": lambda: jm.fit(english(), "azbel", method="azbel-ages", fix={"T": 100}),
    "azbel-deaths": lambda: jm.fit(english(), "azbel", method="azbel-deaths", fix={"T": 100}),
}

SCALED = {"uncertainty": "scaled"}
USES = {
    "to_frame": lambda fits, at: fits.to_frame(),
    "trace": lambda fits, at: fits.trace(),
    "predict": lambda fits, at: fits.predict(at, **SCALED),
    "components": lambda fits, at: fits.components(at),
    "life_table": lambda fits, at: fits.life_table(classes=at),
    "life_expectancy": lambda fits, at: fits.life_expectancy(at[1:3], **SCALED),
    "survival_probability": lambda fits, at: fits.survival_probability(at[1], years=7, **SCALED),
    "annuity": lambda fits, at: fits.annuity(at[2], interest=0.03, **SCALED),
    "modal_age": lambda fits, at: fits.modal_age(**SCALED),
    "intervals": lambda fits, at: fits.intervals(**SCALED),
}
# Each of these compiles more code.
FURTHER_USES = {
    "residuals": lambda fits, at: fits.residuals()[::9],
    "graduation_tests": lambda fits, at: fits.graduation_tests(samples=19),
    "sandwich": lambda fits, at: fits.intervals(uncertainty="sandwich"),
    "bootstrap": lambda fits, at: fits.intervals(method="bootstrap", samples=20, **SCALED),
    "influence": lambda fits, at: fits.influence()[::9],
    "function": lambda fits, at: fits.intervals(
        lambda curve: {
            "ratio": jnp.log(curve.hazard(at[2]) / curve.hazard(at[1])),
            "survival": curve.survival(at[2], since=at[0]),
            "expectancy": curve.life_expectancy(at[0]),
        },
        **SCALED,
    ),
}

_DANES = "example:denmark --where year=2012 --ages 40-90"
COMMANDS = {
    "fit": f"fit {_DANES} --model gompertz --out a.csv --predict b.csv --at 50,70"
    " --intervals c.csv",
    "spline": f"fit {_DANES} --max-knots 2 --out a.csv --trace b.csv",
    "p-spline": f"fit {_DANES} --model p-spline --out a.csv",
    "cohort": "fit example:kimball-mice --model gompertz --out a.csv",
    "bayes": f"fit {MICE} --model gompertz --method bayes --prior-alpha 2 --intervals a.csv",
    "percentile": f"fit {MICE} --model gompertz --method percentile --out a.csv",
    "azbel": "fit example:elt12 --ages 30-89 --model azbel --method log-linear --out a.csv",
    "compare": f"compare {_DANES} --models gompertz,makeham --out a.csv",
    "table": f"table {_DANES} --classes 10 --out a.csv",
    "closed": "table example:denmark --where year=2012 --ages 90-99 --close kannisto --out a.csv",
    "fitted-table": f"table {_DANES} --model gompertz --to 110 --classes 10 --out a.csv",
    "annuity": f"table {_DANES} --model gompertz --show annuity --interest 0.03 --out a.csv",
    "empirical": f"table {MICE} --show empirical --out a.csv",
    "read": "read example:kimball-mice --out a.csv",
    "nothing-fitted": "fit example:denmark --where year=2012 --ages 40-40 --model gompertz",
    "bad-input": "fit example:denmark --model gompertz --method nonsense",
}


def plain(frame):
    """Columns as lists, with the numbers that are not finite as text."""

    def cell(value):
        if pd.isna(value):
            return None
        if isinstance(value, float):
            return float(f"{value:.10g}") if np.isfinite(value) else str(value)
        return value

    return {name: [cell(value) for value in column.tolist()] for name, column in frame.items()}


def used(fits, use):
    row = fits.to_frame().iloc[0]
    ages = row["age_min"] + (row["age_max"] - row["age_min"]) * np.array([0, 0.13, 0.6, 0.95])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.ExtrapolationWarning)
        try:
            return plain(use(fits, ages.tolist()))
        except jm.InputError:
            return "refused"


def ran(command):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        code = CliRunner().invoke(main, shlex.split(command)).exit_code
        files = {path.name: path.read_text("utf-8") for path in sorted(Path().glob("*.csv"))}
    return {"exit": code} | {name: plain(pd.read_csv(io.StringIO(t))) for name, t in files.items()}


def surface():
    """The arguments of every public function and class, and the choices of every flag."""

    def arguments(function):
        try:
            found = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            return []
        return [
            [each.name, each.kind.name, each.default is not each.empty]
            for each in found
            if not each.name.startswith("_")
        ]

    named = {name: getattr(jm, name) for name in jm.__all__ if name != "Fits"}
    named |= {f"models.{name}": getattr(jm.models, name) for name in jaxmort.models.__all__}
    named |= {f"Fits.{n}": each for n, each in inspect.getmembers_static(jm.Fits) if n[0] != "_"}
    flags = {
        f"{verb} {flag}": list(getattr(option.type, "choices", []))
        for verb in main.list_commands(None)
        for option in main.get_command(None, verb).params
        for flag in option.opts
    }
    return {"python": {name: arguments(each) for name, each in named.items()}, "flags": flags}


def record(folder):
    def write(name, content):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    folder.mkdir()
    write("surface", surface())
    write("commands", {name: ran(command) for name, command in COMMANDS.items()})
    for name, make in FITS.items():
        fits = make()
        fits.save(folder / f"{name}.jaxmort")
        write(name, {what: used(fits, use) for what, use in (USES | FURTHER_USES).items()})


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
