"""Dates, leavers and joined files. The right values are sums by hand."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

LIFE = "date_of_birth,date_of_entry"


@pytest.fixture
def file(saved):
    names = iter("abcdefgh")
    return lambda text: saved(text.replace(" / ", "\n"), f"{next(names)}.csv")


def totals(data):
    lives = data.columns
    return lives["died"].sum(), pytest.approx(np.sum(lives["exit"] - lives["entry"]))


def told(data, text):
    return any(text in note for note in data.notes)


@pytest.mark.parametrize("name", ["date_of_withdrawal", "lapse_date", "Surrender Date"])
def test_a_withdrawal_ends_the_life(file, name):
    rows = ["2018-01-01,", ",2016-01-01", "2019-01-01,2017-01-01", ","]
    text = f"{LIFE},date_of_death,{name}" + "".join(f" / 1950-01-01,2015-01-01,{r}" for r in rows)
    data = jm.read(file(text), study_end="2019-12-31")
    assert totals(data) == (1, 11) and told(data, "1 death(s) come after the life has left")


def test_dates_that_are_not_used_are_named(file):
    text = f"{LIFE},date_of_death,reviewed / 1950-01-01,2015-01-01,2018-01-01,2016-01-01"
    assert told(jm.read(file(text)), "The dates in 'reviewed' are not used")


def test_reasons_for_leaving(file):
    def lives(name, *reasons):
        ends = zip((2018, 2016, 2019), reasons, strict=True)
        rows = "".join(f" / 1950-01-01,2015-01-01,{year}-01-01,{why}" for year, why in ends)
        return file(f"{LIFE},date_of_exit,{name}{rows}")

    assert totals(jm.read(lives("exit_reason", "Death", "Lapse", "Retirement"))) == (1, 8)
    assert totals(jm.read(lives("outcome", "died", "moved", "died"))) == (2, 8)
    coded = lives("reason", "D", "W", "R")
    with pytest.raises(jm.InputError, match=r"'reason'.*--died-if.*D, W, R"):
        jm.read(coded)
    assert totals(jm.read(coded, died_if="D")) == (1, 8)
    with pytest.raises(jm.InputError, match="--died-if"):
        jm.read(lives("exit_reason", "Death", "Death of spouse", "Lapse"))


def test_a_study_holds_its_first_and_last_day(file):
    deaths = ("2017-01-01", "2017-12-31", "2018-01-01", "")
    text = f"{LIFE},date_of_death" + "".join(f" / 1950-01-01,2010-01-01,{day}" for day in deaths)
    data = jm.read(file(text), study_start="2017-01-01", study_end="2017-12-31")
    assert data.columns["died"].tolist() == [1, 1, 0, 0]
    assert data.columns["exit"] == pytest.approx([67, 68 - 1 / 365, 68, 68])
    counts = jm.tabulate(data, by_year=True).to_frame()
    assert counts.groupby("year").deaths.sum().to_dict() == {2017: 2}


def test_an_age_at_issue_stands_in_for_the_birth(file):
    path = file(
        "issue_age,issue_date,termination_date,died / 40,2010-01-01,2015-01-01,1 / "
        "45,2011-01-01,2019-01-01,0 / 50,2012-01-01,2014-01-01,1 / 55,2013-01-01,2019-01-01,0"
    )
    assert totals(jm.read(path)) == (2, 21)
    assert jm.read(path).columns["exit"].tolist() == [45, 53, 52, 61]
    later = jm.read(path, completed=True).columns["entry"]
    assert later == pytest.approx([40.5, 45.5, 50.5, 55.5], abs=0.003)


@pytest.mark.parametrize(
    "form",
    ["%d%b%Y", "%d-%b-%y", "%d/%m/%y", "%m/%d/%y", "%d %B %Y", "%d%b%Y:00:00:00", "%d.%m.%Y"],
)
def test_more_ways_to_write_a_date(file, form):
    days = [["1948-03-21", "2010-03-21", "2018-03-21"], ["1920-09-03", "2012-09-03", "2015-09-03"]]
    rows = (",".join(pd.to_datetime(each).strftime(form).str.upper()) for each in days)
    data = jm.read(file(" / ".join([f"{LIFE},date_of_death", *rows])))
    assert data.columns["exit"].tolist() == [70, 95]
    assert told(data, "two digits") == ("%y" in form)


def test_a_far_date_may_stand_for_still_alive(file):
    rows = "1650-01-01,1700-01-01,1710-01-01 / 1640-01-01,1700-01-01,9999-12-31"
    text = f"{LIFE},date_of_death / {rows}"
    assert totals(jm.read(file(text), study_end="1719-12-31")) == (1, 30)


def test_repeated_ids_are_told_unless_their_rows_follow_each_other():
    rows = {"id": [1, 1, 2], "entry": [60, 62.5, 60], "exit": [62.5, 70, 65], "died": [0, 1, 1]}
    assert not told(jm.read(rows), "repeat")
    assert told(jm.read(rows | {"entry": [60, 61, 60]}), "1 row(s) repeat the 'id'")


DEATHS = "age,deaths / 88,190 / 89,170 / 90+,820"
PEOPLE = "age,population / 88,1500 / 89,1200 / 90,950 / 91,750 / 92,560 / 93,400 / 94,280 / 95+,560"


def test_finer_classes_are_summed_into_coarser_ones(file):
    assert jm.read(file(DEATHS), file(PEOPLE)).columns["exposure"].tolist() == [1500, 1200, 3500]
    deaths = file("age,deaths / 0,5 / 1,1 / 2,2 / 3,1 / 4,1 / 5-9,3 / 10+,40")
    both = jm.read(deaths, file("age,population / 0,90 / 1-4,400 / 5-9,500 / 10-14,7 / 15+,8"))
    assert both.to_frame().to_numpy().tolist() == [
        [0, 1, 5, 90],
        [1, 4, 5, 400],
        [5, 5, 3, 500],
        [10, np.inf, 40, 15],
    ]


def test_classes_that_do_not_nest_are_refused(file):
    deaths, cut_short = file(DEATHS), file(PEOPLE.replace("95+", "95"))
    with pytest.raises(jm.InputError, match=r"line 9.*into the class 90\+.*--open-last"):
        jm.read(deaths, cut_short)
    assert jm.read(deaths, cut_short, open_last=True).columns["exposure"][-1] == 3500
    with pytest.raises(jm.InputError, match="same age classes"):
        jm.read(deaths, file(PEOPLE.replace(" / 92,560", "")))
    with pytest.raises(jm.InputError, match="same age classes"):
        jm.read(file("age,deaths / 0-4,1 / 5-9,1"), file("age,population / 0-2,9 / 3-9,9"))


def test_a_last_q_of_one_ends_life_at_the_oldest_ages_and_else_is_open():
    def table(last):
        return jm.read({"age": [last - 2, last - 1, last], "qx": [0.5, 0.5, 1]})

    due = jm.annuity(table(110), [108, 110], interest=0)
    assert due.estimate.tolist() == pytest.approx([1.75, 1])
    assert jm.survival_probability(table(110), 110, years=1).estimate[0] == 0
    assert jm.life_expectancy(table(110), 110).estimate[0] == pytest.approx(0.5)
    assert np.isinf(table(100).columns["width"][-1])


@pytest.mark.parametrize("name", ["mu", "mu_x", "\u03bcx", "Force of mortality"])
def test_a_force_of_mortality_is_at_exact_ages(name):
    ages = np.arange(60, 70)
    data = jm.read({"age": ages, name: 1e-5 * 1.1**ages})
    assert data.columns["mx"] == pytest.approx(1e-6 * 1.1**ages / np.log(1.1))


@pytest.mark.parametrize("separator", [",", "\t", "   "])
def test_a_long_file_reads_as_a_short_one_does(saved, separator):
    random = np.random.default_rng(0)
    rows = [
        separator.join(
            [f"0{area}", str(age), str(age % 7), f"{random.uniform(50, 900):.{age % 9}f}"]
        )
        for area in range(300)
        for age in range(100)
    ]
    head = ["A title", separator.join(["area", "age", "deaths", "exposure"])]
    long, short = (jm.read(saved("\n".join(head + some))) for some in (rows, rows[:200]))
    pd.testing.assert_frame_equal(long.to_frame()[:200], short.to_frame())
    rows[25_000] += "x"
    with pytest.raises(jm.InputError, match=r"line 25003.*not a number"):
        jm.read(saved("\n".join(head + rows)))


@pytest.mark.parametrize(
    ("encoding", "end"), [("cp1252", "\r\n"), ("mac_roman", "\r"), ("utf-16-le", "\n")]
)
def test_labels_in_other_encodings(saved, encoding, end):
    lines = ["region,age,qx", *(f"Z\u00fcrich \u2013 Gen\u00e8ve,{age},0.1" for age in range(30))]
    data = jm.read(saved(end.join(lines).encode(encoding)))
    assert data.keys["region"].tolist() == ["Z\u00fcrich \u2013 Gen\u00e8ve"]
