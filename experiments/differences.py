"""`python -m experiments.differences`"""

from collections.abc import Iterator
from itertools import combinations, product
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import jaxmort as jm
from experiments.defaults import pooled_truths
from experiments.harness import Findings, experiment, panels

CAUSES = ("early", "middle", "late")
_BANDS = [0, 1, 15, 40, 60, 70, 80, 90]
_MEASURES = ("life_expectancy", "e-dagger", "sd", "gini", "entropy", "iqr")
_ORIGINS, _YEARS_FITTED, _YEARS_AHEAD = (1989, 1999, 2009), 35, (1, 10, 20)


@experiment("differences")
@click.option("--hmd", type=click.Path(exists=True, path_type=Path), help="As for `defaults`.")
@click.option("--truths", default="USA,JPN", help="The populations whose rates are the truth.")
def command(random: np.random.Generator, quick: bool, hmd: Path | None, truths: str) -> Findings:
    """How often the intervals of contrasts and contributions hold the truth."""
    data = (jm.read(hmd) if hmd else jm.read("example:denmark")).sel(sex=["female", "male"])
    cells = (data.sel(population=truths) if hmd else data).to_frame()
    curves = list(pooled_truths(cells if hmd else cells.assign(population="DNK")))
    sizes, copies = ((3_000_000,), 8) if quick else ((300_000, 3_000_000), 50)
    rows = [row for people in sizes for row in _coverages(curves, people, copies, quick, random)]
    table = pd.DataFrame(rows).pivot_table("coverage", ["curves", "of"], "people", sort=False)
    figure, axes = panels(1, len(of_curves := table.groupby("curves", sort=False)))
    for ax, (name, own) in zip(axes, of_curves, strict=True):
        for people, coverage in own.droplevel("curves").items():
            ax.plot(coverage, coverage.index, "o", label=f"{people:,} people")
        ax.axvspan(0.93, 0.97, color="0.9", zorder=0)
        ax.set(title=name, xlabel="coverage", xlim=(0.85, 1))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    found = {"coverage": table.rename(columns=str).reset_index()}
    return Findings(found | ({"forecasts": _forecast_gaps(data)} if hmd else {}), figure)


def _coverages(
    curves: list[pd.DataFrame], people: int, copies: int, quick: bool, random: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """Each true curve is set against the next: another sex, time or population."""
    truths = [_by_cause(each, people, copies) for each in (curves, [*curves[1:], curves[0]])]
    drawn = [each | {"deaths": random.poisson(each["deaths"])} for each in truths]
    truths, drawn = ([jm.from_arrays(**each) for each in both] for both in (truths, drawn))
    in_all, seen = ([jm.combined(each) for each in both] for both in (truths, drawn))

    def row(curves: str, of: str, found: pd.DataFrame, truth: pd.DataFrame) -> dict[str, Any]:
        covered = truth["estimate"].between(found["lower"], found["upper"])
        return {"people": people, "curves": curves, "of": of, "coverage": covered.mean()}

    fitted = {} if quick else {"spline": [jm.fit(each, "spline") for each in seen]}
    for name, sides in ({"observed": seen} | fitted).items():
        for measure in _MEASURES[: 1 if quick else None]:
            yield row(name, measure, jm.contrast(*sides, measure), jm.contrast(*in_all, measure))
        for of, measure, classes in (
            ("e0, by single age", "life_expectancy", None),
            ("e0, by band of age", "life_expectancy", _BANDS),
            ("e-dagger, by band of age", "e-dagger", _BANDS),
        )[: 2 if quick else None]:
            parts = (jm.decompose(*each, measure, classes=classes) for each in (sides, in_all))
            yield row(name, of, *parts)
    parts = (jm.decompose(*each, over="cause", classes=_BANDS) for each in (drawn, truths))
    yield row("observed", "e0, by band and cause", *parts)
    pair = drawn[0], truths[0]
    gains = (jm.contrast(jm.combined(x), jm.combined(x, without="middle")) for x in pair)
    yield row("observed", "e0, gain without a cause", *gains)
    yield row("observed", "incidence", *(jm.incidence(each, [60, 80, np.inf]) for each in pair))


def _by_cause(curves: list[pd.DataFrame], people: int, copies: int) -> dict[str, Any]:
    """The arguments of `from_arrays` for the expected deaths, shared among invented causes."""
    age = curves[0].index.to_numpy(float)
    deaths, exposure = (
        people * np.repeat([each[name] for each in curves], copies, axis=0)[:, None]
        for name in ("deaths", "exposure")
    )
    weights = 0.3 + np.exp(-(((age - np.array([[15], [60], [100]])) / 25) ** 2))
    return {
        "age": age,
        "width": np.diff(age, append=np.inf),
        "deaths": deaths * weights / weights.sum(axis=0),
        "exposure": exposure,
        "keys": {"pair": np.arange(len(deaths))[:, None], "cause": np.array(CAUSES)},
    }


def _forecast_gaps(data: Any) -> pd.DataFrame:
    """Forecast gaps in e0 against those that came, between the sexes and between populations."""
    came = jm.life_expectancy(data).set_index(["population", "sex", "year"])["estimate"].dropna()
    rows = []
    for origin in _ORIGINS:
        past = data.sel(year=range(origin - _YEARS_FITTED + 1, origin + 1))
        years = pd.Series(past.keys["population"]).value_counts()
        names = sorted(years.index[years == 2 * _YEARS_FITTED])
        future = jm.forecast(past.sel(population=names), max(_YEARS_AHEAD), paths=400)
        future = future.sel(year=[origin + ahead for ahead in _YEARS_AHEAD])
        pairs = [("sexes", (name, "male"), (name, "female")) for name in names]
        for (one, other), sex in product(combinations(names, 2), ("female", "male")):
            pairs.append(("populations", (one, sex), (other, sex)))
        for between, a, b in pairs:
            sides = (future.sel(population=name, sex=sex) for name, sex in (a, b))
            for gap in jm.contrast(*sides).query("year < 2020").itertuples():
                if (*a, gap.year) in came and (*b, gap.year) in came:
                    covered = gap.lower <= came[*b, gap.year] - came[*a, gap.year] <= gap.upper
                    rows.append((between, gap.year - origin, covered, gap.upper - gap.lower))
    table = pd.DataFrame(rows, columns=["between", "years ahead", "coverage", "width"])
    return table.groupby(["between", "years ahead"], as_index=False).agg(
        gaps=("coverage", "size"), coverage=("coverage", "mean"), width=("width", "median")
    )


if __name__ == "__main__":
    command()
