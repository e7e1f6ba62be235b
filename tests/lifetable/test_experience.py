"""Dated records, amounts and experience studies."""

import numpy as np
import pandas as pd
import pytest
import samples
from click.testing import CliRunner
from scipy import stats

import jaxmort as jm
from jaxmort.cli import main

WINDOW = {"study_start": "2015-01-01", "study_end": "2019-12-31"}
_AGES = np.arange(55, 111)
STANDARD = jm.from_arrays(_AGES, mx=samples.gompertz(_AGES + 0.5))


@pytest.fixture(scope="module")
def members():
    random, size = np.random.default_rng(0), 600
    born = pd.Timestamp("1925-01-01") + pd.to_timedelta(random.integers(0, 10_000, size), "D")
    joined = pd.Timestamp("2013-01-01") + pd.to_timedelta(random.integers(0, 2000, size), "D")
    died = joined + pd.to_timedelta(random.integers(1, 6000, size), "D")
    frame = pd.DataFrame({"dob": born, "joined": joined, "dod": died.where(died < "2021")})
    return frame.assign(sex=random.choice(["F", "M"], size), pension=random.lognormal(8, 1, size))


def day_by_day(members):
    """Each life's days in the study, with the age and year of each."""
    days = []
    for life in members.itertuples():
        end = min(filter(pd.notna, (life.dod, pd.Timestamp(WINDOW["study_end"]))))
        day = pd.date_range(max(life.joined, pd.Timestamp(WINDOW["study_start"])), end)
        early = day.month * 100 + day.day < life.dob.month * 100 + life.dob.day
        columns = {"year": day.year, "age": day.year - life.dob.year - early}
        sums = {"exposure": (day != life.dod) / 365.25, "deaths": 1 * (day == life.dod)}
        days.append(pd.DataFrame({**columns, **sums, "pension": life.pension}))
    return pd.concat(days)


@pytest.mark.parametrize(
    "written",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d 00:00:00", "%d %b %Y", "%Y%m%d", "excel", None],
)
def test_dates_as_people_save_them(members, written, tmp_path):
    saved = members.copy()
    for name in ("dob", "joined", "dod") if written else ():
        serial = (members[name] - pd.Timestamp("1899-12-30")).dt.days.astype("Int64")
        saved[name] = serial if written == "excel" else members[name].dt.strftime(written)
    path = tmp_path / ("members.csv" if written else "members.xlsx")
    saved.to_csv(path, index=False) if written else saved.to_excel(path, index=False)
    pd.testing.assert_frame_equal(
        jm.read(path, **WINDOW).to_frame(), jm.read(members, **WINDOW).to_frame()
    )


def test_an_impossible_date_is_refused_by_row(members, tmp_path):
    members.assign(dob=members.dob.astype(str).mask(members.index == 3, "1950-02-30")).to_csv(
        tmp_path / "members.csv", index=False
    )
    with pytest.raises(jm.InputError, match=r"members\.csv, line 5.*1950-02-30.*not a date"):
        jm.read(tmp_path / "members.csv", **WINDOW)


def test_exposures_by_age_and_year_are_the_days_lived(members):
    counts = jm.tabulate(jm.read(members, **WINDOW), by_year=True).to_frame()
    known = day_by_day(members).groupby(["year", "age"])[["deaths", "exposure"]].sum()
    both = counts.merge(known, "outer", ["year", "age"], suffixes=("", "_known")).fillna(0)
    assert both.exposure.to_numpy() == pytest.approx(both.exposure_known.to_numpy(), rel=0.003)
    assert both.groupby("year").deaths.sum().tolist() == known.groupby("year").deaths.sum().tolist()
    # A death on a birthday ends the year of age before it.
    birthdays = (members.dod.dt.strftime("%m%d") == members.dob.dt.strftime("%m%d")).sum()
    assert (both.deaths - both.deaths_known).abs().sum() <= 2 * birthdays


def test_actual_over_expected(members):
    lives = jm.read(members, columns={"amounts": "pension"}, by="sex", **WINDOW)
    study, days = jm.experience(lives, STANDARD), day_by_day(members)
    expected = days.exposure * samples.gompertz(days.age + 0.5)
    by_lives, by_amounts = study.to_frame([]).itertuples()
    assert by_lives.actual == days.deaths.sum()
    assert by_lives.expected == pytest.approx(expected.sum(), rel=1e-3)
    assert by_lives.lower * by_lives.expected == pytest.approx(
        stats.chi2.ppf(0.025, 2 * by_lives.actual) / 2
    )
    assert by_amounts.actual == pytest.approx(days.deaths @ days.pension)
    assert by_amounts.expected == pytest.approx(expected @ days.pension, rel=1e-3)
    assert list(study.tables) == ["total", "by age", "by sex", "by year", "all"]


def test_the_command_writes_one_workbook_and_a_plot(members, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    members.to_csv("members.csv", index=False)
    jm.write(STANDARD, "standard.csv")
    done = CliRunner().invoke(
        main,
        "experience members.csv --standard standard.csv --by sex --amounts pension --study-start "
        "2015-01-01 --study-end 2019-12-31 --out study.xlsx --plot study.png",
    )
    assert done.exit_code == 0, done.output
    sheets = pd.read_excel("study.xlsx", sheet_name=None, engine="openpyxl")
    assert {"total", "by age", "by sex", "by year"} <= set(sheets)
    assert sheets["total"].actual[0] == members.dod.between("2015", "2019-12-31").sum()
    assert (tmp_path / "study.png").stat().st_size > 10_000


def test_standard_errors_by_amounts_are_the_sandwich_of_each_life():
    columns = {name: each[0] for name, each in samples.scheme(1, 3000, 0).items()}
    fit = jm.fit(jm.from_arrays(**columns), "gompertz")
    (b, c), (entry, exit, died, amounts) = fit.params.values(), columns.values()
    points, weights = np.polynomial.legendre.leggauss(12)
    age = entry[:, None] + (exit - entry)[:, None] * (points + 1) / 2
    mass = b * c**age * (exit - entry)[:, None] * weights / 2
    moments = np.array([np.sum(mass * age**power, axis=1) for power in range(3)])
    scores = amounts * (died * np.array([1 + 0 * exit, exit]) - moments[:2])
    bread = np.linalg.inv((moments @ amounts)[[[0, 1], [1, 2]]])
    assert np.abs(bread @ scores.sum(axis=1)).max() < 1e-4
    errors = np.sqrt(np.diag(bread @ scores @ scores.T @ bread)) * [b, c]
    assert list(fit.se.values()) == pytest.approx(errors, rel=1e-3)
    assert "3000 lives" in repr(fit)


def test_a_weight_that_is_no_count_is_doubted():
    columns = {name: each[0] for name, each in samples.scheme(1, 300, 0).items()}
    pensions = columns.pop("amounts").round()
    assert "--amounts" in jm.from_arrays(**columns, weight=pensions).notes[0]
    assert not jm.from_arrays(**columns, weight=1 + pensions % 3).notes


@pytest.mark.slow
@pytest.mark.parametrize(("size", "richer"), [(1500, 0), (5000, 0), (5000, -0.25)])
def test_intervals_and_the_test_keep_their_levels_by_amounts(size, richer):
    lives = jm.from_arrays(**samples.scheme(1000, size, 1, richer))
    fits, years = jm.fit(lives, "gompertz"), np.arange(70)
    truth = np.sum(np.exp(-samples.gompertz(65) * (1.1**years - 1) / np.log(1.1)) / 1.03**years)
    annuity = fits.annuity(65, interest=0.03)
    covered = np.mean((annuity.lower < truth) & (truth < annuity.upper))
    rejected = np.mean(fits.to_frame().chi2_p < 0.05)
    ratios = jm.experience(lives, STANDARD).to_frame("curve").query("basis == 'amounts'")
    held = np.mean((ratios.lower < 1) & (ratios.upper > 1))
    print(f"annuity {covered:.3f}, size {rejected:.3f}, actual over expected {held:.3f}")
    assert 0.93 <= covered <= 0.97 and 0.03 <= rejected <= 0.07 and held >= 0.93


def test_turnbull_on_current_status_data_is_the_isotonic_regression():
    from scipy.optimize import isotonic_regression

    random = np.random.default_rng(0)
    seen = np.sort(random.uniform(1, 10, 80))
    dead = random.weibull(2, 80) * 6 < seen
    lives = jm.from_arrays(exit=np.where(dead, 0, seen), upper=seen, died=dead)
    curve, known = jm.empirical(lives), isotonic_regression(1.0 * dead).x
    found = np.append(0, curve.distribution)[np.searchsorted(curve.age, seen, side="right")]
    assert found == pytest.approx(known, abs=1e-4)
    assert jm.fit(lives, "weibull").plot("survival").lines
