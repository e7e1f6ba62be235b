"""Each kind of result with each thing that all results offer."""

from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.surfaces.forecasts import outlook

DANES = jm.read("example:denmark").between(50, 98)
LATE, YEAR = DANES.sel(year="1995-2012"), DANES.sel(year=2010)
MAKERS = {
    "fits": lambda: jm.fit(YEAR, "gompertz"),
    "regression": lambda: jm.fit(DANES.sel(year=[2009, 2010]), "gompertz", covariates="C(year)"),
    "posterior": lambda: jm.fit(YEAR, "gompertz").posterior(draws=400),
    "lee-carter": lambda: jm.fit_surface(LATE, "lee-carter"),
    "smooth surface": lambda: jm.fit_surface(LATE, "p-spline", smoothing=(10, 100)),
    "forecast": lambda: jm.forecast(LATE, 3, paths=200),
    "forecast of a law": lambda: jm.forecast(LATE, 3, "gompertz", paths=200),
    "experience": lambda: jm.experience(YEAR, jm.fit(DANES.sel(year=2010), "gompertz")),
}
WITH_CURVES = [name for name in MAKERS if name != "experience"]


@cache
def made(name):
    return MAKERS[name]()


@pytest.mark.parametrize("name", MAKERS)
def test_results_are_handled_alike(name, tmp_path):
    result = made(name)
    men = result.sel(sex="male")
    assert (len(result), len(men), len(list(result))) == (2, 1, 2)
    assert men.to_frame().equals(result[-1].to_frame())
    whole = result.to_frame().query("sex == 'male'").reset_index(drop=True)
    pd.testing.assert_frame_equal(men.to_frame(), whole, check_categorical=False)
    assert list(result.status) == [men.status] * 2 == ["converged"] * 2
    assert isinstance(men.message, str) and all(isinstance(note, str) for note in result.notes)
    with pytest.raises(IndexError):
        result[2]

    men.save(tmp_path / "men.jaxmort")
    back = jm.load(tmp_path / "men.jaxmort")
    assert type(back) is type(result) and back.notes == men.notes
    pd.testing.assert_frame_equal(back.to_frame(), men.to_frame())
    men.report(tmp_path / "men.html")
    assert "male" in (tmp_path / "men.html").read_text()
    matplotlib.use("agg")
    assert np.ravel(result.plot())[0].has_data()
    pyplot.close("all")


def last(table):
    return table["estimate"].iloc[-1]


@pytest.mark.parametrize("name", WITH_CURVES)
def test_measures_are_those_of_the_life_table(name):
    men = made(name).sel(sex="male")
    table = men.life_table(ages=(65, 110))
    table = table[table["year"] == table["year"].max()] if "year" in table else table
    alive, discount = table["lx"].to_numpy() / table["lx"].iloc[0], 1.03 ** -np.arange(len(table))
    # A posterior's table and its measures are means of different things.
    close = {"rel": 1e-4 if name == "posterior" else 1e-8}
    answers = [
        (men.life_expectancy(65), table["ex"].iloc[0]),
        (men.survival_probability(65, years=10), alive[10]),
        (men.annuity(65, interest=0.03, term=20), alive[:20] @ discount[:20]),
        (men.assurance(65, interest=0.03, term=20), -np.diff(alive)[:20] @ discount[1:21]),
    ]
    for found, expected in answers:
        assert last(found) == pytest.approx(expected, **close)
        assert (found["lower"] < found["estimate"]).all() and (found["se"] > 0).all()
        assert (found["estimate"] < found["upper"]).all()
    commonest = table["age"].iloc[np.argmax(table["dx"])] + 0.5
    assert last(men.modal_age()) == pytest.approx(commonest, abs=0.51)


@pytest.mark.parametrize("name", ["lee-carter", "smooth surface"])
def test_a_surface_is_about_as_sure_of_a_year_as_its_data(name):
    fitted = made(name).life_expectancy(65)
    observed = jm.life_expectancy(jm.read("example:denmark").sel(year="1995-2012"), 65)
    both = fitted.merge(observed, on=["sex", "year"], suffixes=("", "_seen"), validate="1:1")
    assert len(both) == 36 and abs(np.mean(both["estimate"] - both["estimate_seen"])) < 0.03
    assert (both["se"] / both["se_seen"]).between(0.25, 2).all()


def test_a_saved_forecast_outlives_a_change_of_method(tmp_path, monkeypatch):
    def answers(future):
        return future.to_frame(), future.life_table(), future.life_expectancy(65, cohort=True)

    made("forecast").save(tmp_path / "future.jaxmort")
    monkeypatch.setattr(outlook, "of_future", lambda *_: pytest.fail("It was projected again."))
    back = jm.load(tmp_path / "future.jaxmort")
    for now, then in zip(answers(back), answers(made("forecast")), strict=True):
        pd.testing.assert_frame_equal(now, then, check_exact=True)


def test_each_table_of_parameters_has_the_column_parameter():
    regression = made("regression")
    tables = regression.intervals(), regression.hazard_ratios(), made("lee-carter").terms()
    for table, old in zip(tables, ("name", "name", "term"), strict=True):
        assert table["parameter"].equals(table[old].rename("parameter"))
    assert set(made("posterior").to_frame()["parameter"]) == {"b", "c"}


def test_a_dispersion_says_what_it_is():
    fits, surfaces = made("fits").to_frame(), made("lee-carter").to_frame()
    for frame in (fits, surfaces):
        (source,) = set(frame["dispersion_from"])
        assert frame["dispersion"].tolist() == pytest.approx(frame[source] / frame["pearson_df"])
    cells = made("lee-carter").residuals()
    squares = (cells["deaths"] - cells["expected"]) ** 2 / cells["expected"]
    assert surfaces["pearson"].tolist() == pytest.approx(
        squares.groupby(cells["sex"]).sum().tolist()
    )


def test_scaling_a_posterior_is_answered():
    notes = made("posterior").life_expectancy(65, uncertainty="scaled").attrs["notes"]
    assert any("posterior(uncertainty='scaled')" in note for note in notes)


def test_numbers_at_risk_give_back_the_infants_q():
    ages, years = np.arange(90), np.arange(2000, 2010)
    q = np.tile(np.append(0.1, 1e-4 * 1.08 ** ages[1:]), (len(years), 1))
    q = q * 0.99 ** (years - 2000)[:, None]
    data = jm.from_arrays(ages, deaths=1e6 * q, at_risk=1e6, keys={"year": years})
    tables = jm.fit_surface(data, "lee-carter").life_table()
    assert tables.query("age == 0")["qx"].tolist() == pytest.approx(q[:, 0], rel=1e-4)


@pytest.mark.parametrize("name", WITH_CURVES)
def test_the_command_measures_any_saved_result(name, tmp_path):
    made(name).save(saved := tmp_path / "saved.jaxmort")
    flags = f"--show assurance --at 65 --interest 0.03 --out {tmp_path / 'out.csv'}"
    done = CliRunner().invoke(main, ["table", str(saved), *flags.split()])
    assert done.exit_code == 0, done.output
    expected = made(name).assurance(65, interest=0.03)["estimate"].tolist()
    assert pd.read_csv(tmp_path / "out.csv")["estimate"].tolist() == pytest.approx(expected)
