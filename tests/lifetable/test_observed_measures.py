"""Measures of observed tables, closing by a law, and the payments of annuities and assurances."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxmort as jm

AGE = np.array([0, 1, *range(5, 86, 5)])
WIDTH = np.diff(AGE, append=np.inf)
DANES = jm.read("example:denmark").sel(sex="male", year=2000)
COUNTS = DANES.to_frame().groupby(np.searchsorted(AGE, DANES.columns["age"], "right"))
DEATHS, EXPOSURE = (COUNTS[name].sum().to_numpy() / 50 for name in ("deaths", "exposure"))


def area(deaths=DEATHS, exposure=EXPOSURE):
    return jm.from_arrays(AGE, width=WIDTH, deaths=deaths, exposure=exposure)


def test_the_variance_is_chiangs_with_the_open_class():
    table = jm.table(area(), radix=1)
    alive, q, ax, ex, mx = (table[name].to_numpy() for name in ("lx", "qx", "ax", "ex", "mx"))
    closed = (alive**2 * q**2 * (1 - q) / DEATHS)[:-1] * ((WIDTH - ax)[:-1] + ex[1:]) ** 2
    terms = np.append(closed, alive[-1] ** 2 / (DEATHS[-1] * mx[-1] ** 2))
    found = jm.life_expectancy(area(), AGE)
    assert found["estimate"].to_numpy() == pytest.approx(ex)
    assert found["se"].to_numpy() == pytest.approx(
        np.cumsum(terms[::-1])[::-1] ** 0.5 / alive, rel=1e-5
    )


@pytest.mark.parametrize(
    "measure",
    [
        lambda data: jm.survival_probability(data, 60, years=12.5),
        lambda data: jm.annuity(data, 65, interest=0.03, frequency=12),
        lambda data: jm.assurance(data, 40, interest=0.03, term=25),
    ],
)
def test_standard_errors_are_the_spread_of_samples(measure):
    drawn = measure(area(np.random.default_rng(0).poisson(DEATHS, (2000, len(AGE)))))
    assert drawn["se"].mean() == pytest.approx(drawn["estimate"].std(), rel=0.07)


@pytest.mark.parametrize(("last", "reason"), [(0, "Nobody died in the open"), (1, "see the notes")])
def test_few_deaths_in_the_open_class_give_a_reason_and_no_century(last, reason):
    data = area(np.append(DEATHS[:-2], [1, last]))
    found = jm.life_expectancy(data)
    assert found["estimate"].isna().all() and reason in found["message"].item()
    assert jm.table(data)["ex"].isna().all() and "past 120" in " ".join(found.attrs["notes"])
    assert jm.survival_probability(data, 0, years=65)["upper"].notna().all()


def test_rates_have_no_interval_and_classes_are_not_split():
    found = jm.life_expectancy(jm.from_arrays(AGE, width=WIDTH, mx=DEATHS / EXPOSURE))
    assert found["se"].isna().all() and "no sample size" in found["message"].item()
    with pytest.raises(jm.InputError, match="starts at age 62"):
        jm.life_expectancy(area(), 62)


def test_payments_against_their_definitions():
    fit = jm.fit(DANES, "gompertz", ages=(40, 90))
    b, c = fit.params.values()

    def alive(t):
        return np.exp(-b * c**60 * (c**t - 1) / np.log(c))

    months, years = np.arange(840), np.arange(70)
    paid = 5 + (months + 1) / 12
    dying = 1.04 ** -(years + 1.0) * (alive(years) - alive(years + 1))
    cases = [
        (
            jm.annuity,
            {"timing": "immediate", "frequency": 12, "deferred": 5, "growth": 0.02},
            np.sum(1.02 ** (months // 12) * 1.04**-paid * alive(paid)) / 12,
        ),
        (
            jm.annuity,
            {"timing": "continuous", "deferred": 5, "term": 10, "growth": 0.02},
            quad(lambda t: 1.02 ** (t - 5) * 1.04**-t * alive(t), 5, 15)[0],
        ),
        (jm.assurance, {}, dying.sum()),
        (jm.assurance, {"term": 10}, dying[:10].sum()),
        (
            jm.assurance,
            {"timing": "continuous"},
            quad(lambda t: 1.04**-t * alive(t) * b * c ** (60 + t), 0, 70)[0],
        ),
    ]
    table = fit.life_table(ages=(60, 115))[["age", "qx"]]
    for measure, terms, expected in cases:
        for source, tolerance in ((fit, 1e-7), (table, 1e-3)):
            found = measure(source, 60, interest=0.04, **terms)["estimate"].item()
            assert found == pytest.approx(expected, rel=tolerance), terms


def test_a_law_replaces_the_rates_from_a_given_age_and_runs_on():
    table = jm.table(
        DANES, close="gompertz", close_from=80, close_to=95, replace_from=90, ages=(0, 112)
    )
    law = jm.fit(DANES, "gompertz", ages=(80, 95)).life_table(ages=(90, 112))
    assert table["qx"][:90].equals(jm.table(DANES)["qx"][:90])
    assert table["ex"][90:].to_numpy() == pytest.approx(law["ex"].to_numpy())


def test_a_closing_law_leaves_no_rate_of_zero():
    cells = DANES.to_frame().assign(deaths=lambda f: f["deaths"].where(f["age"] != 96, 0))
    assert jm.table(cells)["mx"].min() == 0 < jm.table(cells, close="gompertz")["mx"].min()


@pytest.mark.parametrize(
    ("file", "classes"), [("USA.mltper_1x1", None), ("ITA.fltper_5x1", "abridged")]
)
def test_the_hmds_protocol_gives_the_hmds_own_tables(file, classes, shared):
    # The counts are a later release than the tables, with recent exposures revised.
    own = pd.read_csv(shared / f"data/formats/hmd/{file}.txt", sep=r"\s+", skiprows=2).query(
        "Year <= 2005"
    )
    data = jm.read(shared / f"data/hmd/{file[:3]}.Deaths_1x1.txt").sel(year=set(own["Year"]))
    table = jm.table(data, close="hmd", classes=classes)
    ours = table[table["sex"] == ("male" if ".m" in file else "female")]
    assert np.abs(ours["ex"].to_numpy() - own["ex"]).max() < 0.0065  # they print two decimals
