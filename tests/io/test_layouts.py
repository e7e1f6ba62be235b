"""Where the table lies and how it is arranged."""

import math

import pytest

from jaxmort import InputError

SEXES = {
    "side by side": "age,Males,,Females, / ,qx,lx,qx,lx / 0,.2,10,.1,10 / 1,.4,8,.3,9",
    "mid-group": ",,Men,,,Women, / x,lx,qx,ex,lx,qx,ex / 0,10,.2,7,10,.1,8 / 1,8,.4,6,9,.3,7",
    "own ages": "Males,,,Females, / age,qx,,age,qx / 0,.2,,0,.1 / 1,.4,,1,.3",
    "suffixes": "age,qx_male,qx_female / 0,.2,.1 / 1,.4,.3",
    "letters": "Probability of dying / Age,M,F / 0,.2,.1 / 1,.4,.3",
    "sections": "age,qx / Males / 0,.2 / 1,.4 / Females / 0,.1 / 1,.3",
    "stacked tables": "Males / age,qx / 0,.2 / 1,.4 /  / Females / qx,age / .1,0 / .3,1",
    "pivot": "Gender,age,qx / M,0,.2 / ,1,.4 / F,0,.1 / ,1,.3",
    "interleaved": "age,k,qx / 1,Hommes,.4 / 1,Femmes,.3 / 0,Hommes,.2 / 0,Femmes,.1",
    "indicators": "Element,Age group,Sex,VALUE / Death probability (qx),0 years,Males,.2 / "
    "Margin of error of the death probability (m.e.(qx)),0 years,Males,.01 / "
    "Death probability (qx),1 year,Males,.4 / Death probability (qx),0 years,Females,.1 / "
    "Death probability (qx),1 year,Females,.3",
    "wrapped header": "Exact,Male,,Female, / age,Death,Life,Death,Life / "
    ",probability,expectancy,probability,expectancy / 0,.2,70,.1,80 / 1,.4,69,.3,79",
    "ages in headings": ",Male,,Female, / ,Dying between,Surviving to,Dying between,Surviving to / "
    ",ages x to x+1,age x,ages x to x+1,age x / Age,qx,lx,qx,lx / 0-1 ....,.2,10,.1,10 / "
    "1-2 ....,.4,8,.3,9",
    "packed keys": "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2020 / A,PROBDEATH,M,Y_LT1,SE\t0.2 e / "
    "A,PROBDEATH,M,Y1,SE\t0.4 / A,PROBDEATH,F,Y_LT1,SE\t0.1 / A,PROBDEATH,F,Y1,SE\t0.3 p / "
    "A,LIFEXP,F,Y1,SE\t80.1",
    "spaces": "Life table /  / Age  qx_m  qx_f / ---  ----  ---- / 0  0.2  0.1 / 1  0.4  0.3",
    "markdown": "| age | qx male | qx female | / |---|---|---| / | 0 | .2 | .1 | / | 1 | .4 | .3 |",
    "row names": '"sex","age","qx" / "1","m",0,.2 / "2","m",1,.4 / "3","f",0,.1 / "4","f",1,.3',
    "numbers in titles": "Table,12 / Radix,100000 / sex,age,qx / m,0,.2 / m,1,.4 / f,0,.1 / f,1,.3",
}


@pytest.mark.parametrize("text", SEXES.values(), ids=SEXES)
def test_two_sexes_in_any_arrangement(reading, column, text):
    data = reading(text)
    assert len(data) == 2
    assert column(data, "qx", sex="male") == [0.2, 0.4]
    assert column(data, "qx", sex="female") == [0.1, 0.3]
    assert column(data, "age", sex="female") == [0, 1]


YEARS = {
    "ages down": "Death rates / Age,1990,1991 / 0,.1,.5 / 1,.2,.6 / 2,.3,.7 / 3+,.4,.8",
    "unnamed ages": "mx / ,1990,1991 / 0,.1,.5 / 1,.2,.6 / 2,.3,.7 / 3+,.4,.8",
    "ages across": "Death rates / Year,0,1,2,3+ / 1990,.1,.2,.3,.4 / 1991,.5,.6,.7,.8",
    "suffixes": "age,mx_1990,mx_1991 / 0,.1,.5 / 1,.2,.6 / 2,.3,.7 / 3+,.4,.8",
    "prefixed by R": "Death rates / age,X1990,X1991 / 0,.1,.5 / 1,.2,.6 / 2,.3,.7 / 3+,.4,.8",
    "sections": "age,mx / 1990 / 0,.1 / 1,.2 / 2,.3 / 3+,.4 / 1991 / 0,.5 / 1,.6 / 2,.7 / 3+,.8",
    "titled tables": "Life table, 1990 / age,mx / 0,.1 / 1,.2 / 2,.3 / 3+,.4 /  / "
    "Life table, 1991 / age,mx / 0,.5 / 1,.6 / 2,.7 / 3+,.8",
}


@pytest.mark.parametrize("text", YEARS.values(), ids=YEARS)
def test_two_years_in_any_arrangement(reading, column, text):
    data = reading(text)
    assert data.keys["year"].tolist() == [1990, 1991]
    assert column(data, "mx", year=1991) == [0.5, 0.6, 0.7, 0.8]
    assert column(data, "width", year=1990) == [1, 1, 1, math.inf]


def test_a_matrix_that_names_no_measure_needs_one(reading, column):
    text = "age,1990,1991 / 0,.1,.5 / 1,.2,.6"
    with pytest.raises(InputError, match="--values"):
        reading(text)
    assert column(reading(text, values="qx"), "qx", year=1991) == [0.5, 0.6]


@pytest.mark.parametrize(
    "text",
    [
        "age,qx,,age,qx / 0,.1,,2,.3 / 1,.2,,,",
        "age,qx / 0,.1 / 1,.2 / Page 2 / age,qx / 2,.3",
        "age,qx / 0,.1 / # revised / 1,.2 / , / 2,.3",
        "Life table, all causes, provisional / age,qx / 0,.1 / 1,.2 / 2,.3 / Source: Office, 2020",
        'age,qx / 0,.1 / 1,.2 / 2,.3 / 1,"A footnote that runs on for quite a few words"',
        "age,qx / (years),(probability) / 0,.1 / 1,.2 / 2,.3",
    ],
)
def test_one_curve_among_other_things(reading, text):
    data = reading(text)
    assert not data.keys
    assert data.columns["qx"].tolist() == [0.1, 0.2, 0.3]


def test_unknown_sections_and_groups_become_keys(reading, column):
    sections = reading("North / age,qx / 0,.1 / 1,.2 / South / 0,.3 / 1,.4")
    assert column(sections, "qx", section="South") == [0.3, 0.4]
    groups = reading(
        "age,deaths_smoker,exposure_smoker,deaths_never,exposure_never / 0,1,10,2,20 / 1,3,30,4,40"
    )
    assert column(groups, "exposure", group="never") == [20, 40]


def test_only_the_columns_that_tell_curves_apart_are_keys(reading):
    rows = [
        f"{3 * i + age},{plan},P{i},{'ep'[age == 1]},{1990 - age},1990,{age},.1"
        for i, plan in enumerate(["term", "whole"])
        for age in range(3)
    ]
    text = " / ".join(["id,plan,plan code,quality,cohort,year,age,qx", *rows])
    assert list(reading(text).keys) == ["plan", "year"]
    assert list(reading(text, by="plan code").keys) == ["plan code"]
    with pytest.raises(InputError, match="no key 'typo'"):
        reading(text, by="plan,typo")


def test_totals_and_unknown_ages_are_left_out_by_row(reading):
    data = reading(
        "Notes,Age,Sex,Deaths,Population / ,0,F,1,10 / ,0,M,2,20 / Total,0,,3,30 / "
        ",Not Stated,F,5,Not Applicable / ,All ages,F,6,10 / Total,,,8,30"
    )
    assert data.columns["deaths"].tolist() == [1, 2]
    notes = " ".join(data.notes)
    assert all(place in notes for place in ("line 4", "line 5", "line 6, 7"))


def test_a_last_row_that_sums_the_ages_too(reading):
    assert len(reading("plan,age,qx / a,1,.1 / a,2,.2 / a,3,.3 / Total,6,.6").columns["age"]) == 3


def test_empty_rows_for_another_open_class_are_left_out(reading, column):
    data = reading("Death rates / age,2000,2020 / Y0,.1,.1 / Y1,:,.2 / Y_GE1,.3,: / Y_GE2,:,.4")
    assert column(data, "mx", year=2000) == [0.1, 0.3]
    assert column(data, "mx", year=2020) == [0.1, 0.2, 0.4]


def test_the_header_can_be_stated(reading):
    text = "1,2 / 3,4 / years,risk / 0,.1 / 1,.2"
    data = reading(text, header=3, columns={"age": 1, "qx": "risk"})
    assert data.columns["qx"].tolist() == [0.1, 0.2]
