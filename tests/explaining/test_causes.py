"""Causes of death: reading them, adding them up, incidences, and parts by cause."""

import json

import matplotlib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from scipy.integrate import quad
from tables_by_hand import CAUSES, DANES, MEN, by_cause, expectancy, horiuchi, rates_of

import jaxmort as jm
from jaxmort.cli import main

YEAR = DANES.sel(year=2012)
CELLS = by_cause(YEAR)
BY_CAUSE = jm.read(CELLS)
OF_MEN, OF_WOMEN = BY_CAUSE.sel(sex="male"), BY_CAUSE.sel(sex="female")


def rates_by_cause(data):
    return rates_of(data).reshape(len(CAUSES), -1)


def with_total(cells, factor=1.0):
    total = YEAR.to_frame().assign(cause="All causes")
    return pd.concat([cells, total.assign(deaths=factor * total["deaths"])])


def test_deaths_by_cause_join_one_exposure(tmp_path):
    rows = with_total(CELLS.query("deaths > 0")).rename(columns={"cause": "Underlying cause"})
    rows.drop(columns=["exposure", "width"]).to_csv(tmp_path / "deaths.csv", index=False)
    YEAR.to_frame().drop(columns=["deaths", "width"]).to_csv(tmp_path / "people.csv", index=False)
    data = jm.read(tmp_path / "deaths.csv", tmp_path / "people.csv", open_last=True)
    assert "taken as no deaths" in data.notes[0]
    assert "world without the others" in str(jm.life_expectancy(data).attrs["notes"])
    assert "world" not in str(data.sel(**{"Underlying cause": "All causes"}).notes)
    summed = jm.combined(data)
    pd.testing.assert_frame_equal(summed.to_frame(), YEAR.to_frame())
    assert "world" not in str(summed.notes) and "add up" not in str(summed.notes)


def test_causes_that_miss_the_total_get_a_note_and_a_remainder():
    data = jm.read(with_total(CELLS.query("cause != 'other'")))
    summed = jm.combined(data, without="heart")
    assert "do not add up" in summed.notes[-1]
    left = CELLS.query("cause != 'heart'").groupby(["sex", "age"])["deaths"].sum()
    assert list(summed.columns["deaths"]) == list(left)
    found, whole = (jm.incidence(each, [80]) for each in (data, BY_CAUSE))
    assert list(found["cause"][:3]) == ["cancer", "heart", "remainder"]
    assert list(found["estimate"]) == pytest.approx(whole["estimate"])


def test_causes_that_differ_only_in_spelling_get_a_note():
    causes = ["liver", "LIVER.", "C18", "C18.0", "alive"]
    lives = jm.read({"time": [1.5, 2, 3, 4, 5], "cause": causes}, columns={"cause": "cause"})
    assert sorted(lives.keys["cause"]) == sorted(causes[:-1])
    (note,) = (each for each in jm.combined(lives, without="liver").notes if "spell" in each)
    assert note.startswith("'LIVER.' and 'liver' count as different causes")


def test_incidence_in_a_table():
    m = rates_by_cause(OF_MEN)
    q = np.append((total := m.sum(axis=0))[:-1] / (1 + total[:-1] / 2), 1)
    deaths = np.cumprod(np.append(1, 1 - q[40:-1])) * (q * m / np.maximum(total, 1e-99))[:, 40:]
    found = jm.incidence(OF_MEN, [75, np.inf], since=40)
    assert list(found) == ["sex", "year", "cause", "age", "estimate", "se", "lower", "upper"]
    assert list(found["estimate"]) == pytest.approx(np.cumsum(deaths, axis=1)[:, [34, -1]].ravel())
    matplotlib.use("agg")
    assert len(jm.incidence(OF_MEN, range(40, 90, 5)).plot().collections) == len(CAUSES)
    pyplot.close("all")


def test_parts_by_cause_are_horiuchis():
    a, b = rates_by_cause(OF_MEN), rates_by_cause(OF_WOMEN)
    found = jm.decompose(OF_MEN, OF_WOMEN, over="cause", a0="half")
    parts = horiuchi(lambda m: expectancy(m.sum(axis=1)), a, b)
    assert list(found["estimate"]) == pytest.approx(parts.T.ravel(), abs=1e-6)
    by_age = jm.decompose(*(YEAR.sel(sex=sex) for sex in ("male", "female")), a0="half")
    assert list(found.groupby("age")["estimate"].sum()) == pytest.approx(
        by_age["estimate"], abs=1e-10
    )

    without = jm.decompose(OF_MEN, jm.combined(OF_MEN, without="other"), over="cause")
    assert without.query("cause != 'other'")["estimate"].abs().max() < 1e-12


def test_errors_by_cause_are_those_of_simulation():
    own, random = OF_MEN.to_frame(), np.random.default_rng(0)
    deaths = random.poisson(own["deaths"].to_numpy().reshape(3, -1), (1000, 3, 100))
    keys = {"sample": np.arange(1000)[:, None], "cause": np.array(CAUSES)}
    drawn = jm.from_arrays(**dict(MEN.columns) | {"deaths": deaths}, keys=keys)
    for use in (
        lambda x: jm.contrast(jm.combined(x), jm.combined(x, without="cancer")),
        lambda x: jm.incidence(x, [70]),
    ):
        spread = use(drawn)["estimate"].to_numpy().reshape(1000, -1).std(axis=0)
        assert list(use(OF_MEN)["se"]) == pytest.approx(spread, rel=0.07)


def test_a_sum_of_fits(tmp_path):
    fits = jm.fit(OF_MEN, "gompertz", ages=(50, 95))
    summed, (b, c) = jm.combined(fits), fits.params.values()

    def alive(age):
        return np.exp(-np.sum(b * (c**age - c**50) / np.log(c)))

    assert summed.life_expectancy()["estimate"][0] == pytest.approx(
        quad(alive, 50, 150)[0], rel=1e-6
    )
    assert summed.life_table()["ex"][0] == pytest.approx(quad(alive, 50, 150)[0], rel=1e-6)
    assert summed.hazard(70.5) == pytest.approx(np.sum(b * c**70.5))
    assert summed.survival(80, since=50) == pytest.approx(alive(80))
    chances = [quad(lambda x, j=j: b[j] * c[j] ** x * alive(x), 50, 85)[0] for j in range(3)]
    assert list(jm.incidence(fits, 85)["estimate"]) == pytest.approx(chances, rel=2e-5)

    alone = jm.combined(fits, without=["heart", "other"])
    alone.save(tmp_path / "alone.jaxmort")
    found, own = jm.load(tmp_path / "alone.jaxmort").life_expectancy(), fits[0].life_expectancy()
    assert found.loc[0, ["estimate", "se"]].tolist() == pytest.approx(
        own.loc[0, ["estimate", "se"]], rel=1e-3
    )


@pytest.mark.slow
def test_a_causes_open_class_has_the_ages_of_all_causes(tmp_path):
    """As 1/e(x) of each cause alone, it would put the sum's expectancy a year too high."""
    cells = CELLS.assign(age=CELLS["age"].clip(upper=85)).groupby(
        ["sex", "cause", "age"], as_index=False
    )
    data = jm.read(cells[["deaths", "exposure"]].sum(), open_last=True)
    fits = jm.fit(data, "spline")
    found = jm.combined(fits).life_expectancy()["estimate"]
    assert list(found) == pytest.approx(jm.life_expectancy(YEAR)["estimate"], abs=0.1)
    assert "no known population" not in str(fits.message)
    assert jm.fit(data.sel(cause="heart"), "spline").hazard(80) == pytest.approx(
        fits.sel(cause="heart").hazard(80)
    )
    fits.save(tmp_path / "causes.jaxmort")
    pd.testing.assert_frame_equal(
        jm.load(tmp_path / "causes.jaxmort").residuals(), fits.residuals()
    )


@pytest.mark.slow
def test_forecasts_by_cause_are_closed_once():
    men = DANES.sel(sex="male").between(40, 90)
    future = jm.forecast(jm.read(by_cause(men)), 5, paths=200)
    found, whole = jm.combined(future).life_expectancy(), jm.forecast(men, 5).life_expectancy()
    assert list(found["estimate"]) == pytest.approx(whole["estimate"], abs=0.15)
    assert jm.incidence(future.sel(year=2017), np.inf)["estimate"].sum() == pytest.approx(1)


LIVES = pd.DataFrame({"time": [1, 2, 2, 3, 4, 5, 6, 7], "status": [1, 2, 0, 1, 0, 2, 1, 0]})


def test_lifetimes_take_a_column_of_causes(tmp_path):
    lives = jm.read(LIVES, columns={"cause": "status"}, died_if=[1, 2])
    assert list(lives.keys["cause"]) == [1, 2] and list(np.diff(lives.offsets)) == [8, 8]
    assert list(jm.combined(lives).columns["died"]) == list(LIVES["status"] > 0)
    assert list(jm.combined(lives, without=1).columns["died"]) == list(LIVES["status"] == 2)
    found = jm.incidence(lives, [3, 6.5, 8])
    by_hand = [
        1 / 8 + 6 / 8 / 5,
        1 / 8 + 6 / 8 / 5 + 0.4 / 2,
        np.nan,
        1 / 8,
        1 / 8 + 0.6 / 3,
        np.nan,
    ]
    assert list(found["estimate"]) == pytest.approx(by_hand, nan_ok=True)
    assert list(found["se"][[0, 1, 3, 4]]) == pytest.approx(
        [0.1670984, 0.2061679, 0.1169268, 0.1943070], rel=1e-6
    )  # R's survfit

    LIVES.to_csv(tmp_path / "lives.csv", index=False)
    flags = ["--cause", "status", "--at", "3", "--out", str(tmp_path / "out.csv")]
    assert (
        CliRunner().invoke(main, ["incidence", str(tmp_path / "lives.csv"), *flags]).exit_code == 0
    )
    assert list(pd.read_csv(tmp_path / "out.csv")["estimate"]) == pytest.approx(by_hand[::3])


def test_aalen_johansen_matches_r_on_pbc(shared):
    wanted = pd.DataFrame(
        json.loads((shared / "reference/cohorts.json").read_text())["pbc"]["incidence"]
    )
    lives = jm.read(shared / "data/lifetimes/pbc.csv", columns={"cause": "status"}, died_if=[1, 2])
    found = jm.incidence(lives, [1000, 3000]).sort_values(["age", "cause"])
    assert found[["estimate", "se"]].to_numpy() == pytest.approx(
        wanted[["estimate", "se"]].to_numpy(), abs=6e-8
    )


@pytest.mark.parametrize("kind", ["mx", "qx", "at_risk", "cohort"])
def test_other_kinds_of_tables_add_their_hazards(kind):
    deaths, at_risk = np.array([[10.0, 20, 30], [30, 40, 70]]), np.array([200.0, 160, 100])
    columns = {
        "mx": {"mx": deaths / 1000},
        "qx": {"qx": 1 - (1 - deaths.sum(axis=0) / 400) ** (deaths / deaths.sum(axis=0))},
        "at_risk": {"deaths": deaths, "at_risk": at_risk},
        "cohort": {"deaths": deaths},
    }[kind]
    data = jm.from_arrays([0, 1, 2], **columns, keys={"cause": ["a", "b"]})
    summed, alone = jm.combined(data).columns, jm.combined(data, without="b").columns
    if kind in ("mx", "qx"):
        assert list(summed[kind]) == pytest.approx(
            deaths.sum(axis=0) / (1000 if kind == "mx" else 400)
        )
    else:
        assert list(summed["at_risk"]) == list(at_risk)
        assert (alone["deaths"] / alone["at_risk"])[0] == pytest.approx(1 - 0.8**0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jm.combined(BY_CAUSE, without="stroke"), "Choose from: cancer, heart, other"),
        (lambda: jm.combined(BY_CAUSE, without=CAUSES), "every cause"),
        (lambda: jm.combined(YEAR), "no key 'cause'"),
        (lambda: jm.combined(YEAR, "sex"), "exposure differs by sex"),
        (
            lambda: jm.combined(jm.read(LIVES.assign(cause=[1, 2] * 4), by="cause", died_if=1)),
            "same lives",
        ),
    ],
)
def test_what_cannot_be_added_is_refused(call, message):
    with pytest.raises(jm.InputError, match=message):
        call()
