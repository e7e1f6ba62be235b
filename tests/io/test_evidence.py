"""A role needs evidence from a column's name and from its values."""

import csv
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmort as jm
from jaxmort import InputError
from jaxmort.cli.read import command

SOA = (
    'Table Name:,"Made up, Female" / Content Type:,CSO / CET / Comments:,Mortality rates'
    " / Table # ,1 / Scaling Factor:,{scale} / Row->id:,Age,Duration / Row\\Column,1,2"
    " / 60,0.001,0.002 / 61,0.003,0.004"
    " / Table # ,2 / Scaling Factor:,{scale} / Row->id:,Age / Row\\Column,1 / 60,{q} / 61,{q}"
).replace("CSO / CET", "CSO")


def tidy(saved, text, *flags):
    """What `jaxmort read` writes, or its refusal."""
    path = saved(text.replace(" / ", "\n") + "\n")
    out = path.with_name("tidy.csv")
    out.unlink(missing_ok=True)
    result = CliRunner().invoke(command, [str(path), *flags, "--out", str(out)])
    return result.exception or pd.read_csv(out)


@pytest.mark.parametrize(
    "header",
    ["qx_m,qx_w", "m_qx,v_qx", "qx H,qx F", "qx (H),qx (M)", "qx,qy", "q_x,q_y", "qx1991,qy1991"],
)
def test_letters_in_a_known_pair_are_sexes(reading, column, header):
    data = reading(f"age,{header} / 60,0.02,0.01 / 61,0.04,0.03")
    assert column(data, "qx", sex="male") == [0.02, 0.04]
    assert column(data, "qx", sex="female") == [0.01, 0.03]


@pytest.mark.parametrize(
    "text",
    [
        "age,qx_m,age,qx_f / 60,0.2,60,0.1 / 61,0.4,61,0.3",
        "age,variable,value / 60,qx_m,0.2 / 61,qx_m,0.4 / 60,qx_f,0.1 / 61,qx_f,0.3",
    ],
)
def test_a_partner_may_be_in_another_panel_or_row(reading, column, text):
    assert column(reading(text), "qx", sex="female") == [0.1, 0.3]


def test_a_damaged_column_of_one_sex_is_not_dropped(reading):
    with pytest.raises(InputError, match="not a number"):
        reading("age,qx_m,qx_w / 60,0.2 pa,0.1 / 61,0.4 pa,0.3")


def test_a_letter_alone_is_no_sex_and_an_unknown_label_is_no_total(reading):
    data = reading('Women / age,"Central death rate m(x,n)" / 60,0.02 / 61,0.04')
    assert data.keys["sex"].tolist() == ["female"]
    data = reading("age,qx_male,qx_other,qx / 60,0.02,0.01,0.015 / 61,0.04,0.03,0.035")
    assert data.keys["sex"].tolist() == ["male", "other", "total"]


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        (";Probability [q(x)] / ;rate / 60 years;0.01 / 61 years;0.02", "qx", [0.01, 0.02]),
        ("Table of q(x) / age,rate / 60,0.01 / 61,0.02", "qx", [0.01, 0.02]),
        ("age,qx / 55 years,0.01 / 65 years,0.02", "width", [1, 1]),
        (
            "age,qx / 0 years,0.01 / 1 year,0.02 / 5 years,0.01 / 10 years,0.1",
            "width",
            [1, 4, 5, 5],
        ),
        ("age,qx,lower,upper / 60-64,0.1,0.09,0.11 / 65-69,0.2,0.19,0.21", "age", [60, 65]),
        ("age group,qx,lower,upper / 60,0.1,0.09,0.11 / 65,0.2,0.19,0.21", "width", [5, 5]),
        ("x,qx,lx,x / 60,0.1,1000,60 / 61,0.2,900,61", "lx", [1000, 900]),
        ("year,mx0,mx1,mx2,mx3 / 2019,0.04,0.03,0.02,0.01", "mx", [0.04, 0.03, 0.02, 0.01]),
        ("Deaths / Year,Total,0,1-4,5-14,15+ / 2019,10,1,2,3,4", "deaths", [1, 2, 3, 4]),
        ("age,deaths / 0,1 / 1+,2 / Column Total,3", "deaths", [1, 2]),
        ("연령별,사망확률 / 60세,0.1 / 61세이상,1", "width", [1, np.inf]),
        ('Age,qx / "Age at death, 1 to 4 years",0.1 / "Age at death, 5+",1', "age", [1, 5]),
        ("Values of qx / Age,Duration 0,Durations 1+ / 60,0.1,0.2 / 61,0.3,0.4", "qx", [0.2, 0.4]),
        ("qx / ,2001.00 / 60.00,0.1 / 61.00,0.2", "qx", [0.1, 0.2]),
        (
            "Idades;Probabilidades;Óbitos;l(X);T(X) / (X);Q (X, N) (Por Mil);;; "
            "/ 60;100;100;1000;5000 / 61;200;180;900;4050",
            "qx",
            [0.1, 0.2],
        ),
        (
            "measure_name,metric_name,age_name,val,population / Deaths,Number,60 to 64,5,100"
            " / Deaths,Number,65 to 69,7,90 / Deaths,Percent,60 to 64,1,100"
            " / YLLs,Number,60 to 64,99,100 / DALYs,Number,60 to 64,99,100",
            "exposure",
            [100, 90],
        ),
        (
            "DATAFLOW,unit,age,geo,TIME_PERIOD,OBS_VALUE"
            + "".join(
                f" / ESTAT:DEMO_MAGEC(1.0),NR,{age},XX,2019,{n}"
                for age, n in (("TOTAL", 7), ("UNK", 1), ("Y1", 2), ("Y_LT1", 1), ("Y_OPEN", 3))
            ),
            "deaths",
            [1, 2, 3],
        ),
        (SOA.format(scale=0, q=0.25), "qx", [0.25, 0.25]),
    ],
)
def test_layouts(reading, text, name, expected):
    data = reading(text)
    assert len(data) == 1
    assert data.columns[name].tolist() == expected


def test_a_scaling_factor_is_applied_where_the_values_show_it(reading):
    text = SOA.format(scale=3, q=250).replace("0.00", "")
    assert reading(text).columns["qx"].tolist() == [0.25, 0.25]
    assert reading(text, sheet="select").columns["qx"].tolist() == [0.001, 0.002, 0.003, 0.004]


def test_sexes_down_the_rows_beside_unnamed_ages(reading, column):
    data = reading(
        ";;q(x) / männlich;60 Jahre;0,2 / ;61 Jahre;0,4 / weiblich;60 Jahre;0,1 / ;61 Jahre;0,3"
    )
    assert column(data, "qx", sex="female") == [0.1, 0.3]


def test_a_label_stays_within_its_group_of_columns(reading, column):
    data = reading(
        "Age,Men,,,Women,,,Age / ,,,in all,,,in all, / x,qx,lx,Tx,qx,lx,Tx,x"
        " / 60,0.2,1000,9,0.1,1000,9,60 / 61,0.4,800,8,0.3,900,8,61"
    )
    assert data.keys["sex"].tolist() == ["male", "female"]
    assert column(data, "lx", sex="male") == [1000, 800]


def test_a_standard_population_is_no_group(reading, column):
    data = reading(
        ",North,,South,,World / age,deaths,population,deaths,population,population"
        " / 60,1,100,3,300,7 / 61,2,200,4,400,7"
    )
    assert column(data, "exposure", group="South") == [300, 400]


def test_what_is_not_an_age(reading):
    with pytest.raises(InputError, match="no column of ages"):
        reading("year,population,deaths,median age / 2010,900,7,29.2 / 2011,910,8,29.6")
    with pytest.raises(InputError, match="no column of ages"):
        jm.read(pd.DataFrame({"deaths": [3, 5, 4]}))
    frame = pd.DataFrame({"day": [0, 4, 8, 12], "deaths": [3, 5, 4, 1]})
    assert jm.read(frame).columns["age"].tolist() == [0, 4, 8, 12]
    assert jm.read(frame[1:]).columns["age"].tolist() == [4, 8, 12]


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("exit,upper,died / 60,65,1 / 70,70,0", "upper", [65, 70]),
        ("age_at_baseline,age_at_exit / 60,65 / 70,71", "entry", [60, 70]),
        ("time,event,n / 1,1,5 / 1,0,1 / 2,1,9", "weight", [5, 1, 9]),
        ("dob,start,end / 1940-03-01,2000-03-01,2003-08-31", "exit", [63.5]),
        ("born,entry,exit / 13/01/1940,13/01/2000,13/01/2001", "entry", [60]),
        ("born,entry,exit / 01/13/1940,01/13/2000,01/13/2001", "exit", [61]),
    ],
)
def test_columns_of_lives_that_change_the_answer_are_used(reading, text, name, expected):
    assert reading(text).columns[name].tolist() == expected


@pytest.mark.parametrize("time", ["day", "days", "age"])
def test_the_censored_of_a_census_are_at_risk_for_half_a_class(reading, column, time):
    rows = " / a,0,1,2 / a,3,4,0 / a,5,2,1 / b,0,0,0 / b,3,2,2 / b,5,1,0"
    data = reading(f"group,{time},dead,censored{rows}")
    assert column(data, "at_risk", group="a") == [9, 7, 2.5]
    assert column(data, "at_risk", group="b") == [5, 4, 1]
    assert column(data, "width", group="a") == [3, 2, 2]


def test_marks_that_exclude_each_other_are_lives_and_others_are_a_census(reading):
    assert reading("days,dead,censored / 1,1,0 / 2,0,1 / 3,1,0").kind == "lifetimes"
    census = reading("days,dead,censored / 1,1,0 / 2,0,0 / 3,1,1")
    assert census.columns["at_risk"].tolist() == [3, 2, 1.5]


def test_unused_numbers_are_named(reading):
    for text in ("age,qx,bmi,remark / 60,0.1,22,a / 61,0.2,25,b", "exit,bmi / 60.5,22 / 61,25"):
        assert "Columns of numbers that are not used: 'bmi'." in reading(text).notes


def test_dates_that_do_not_show_their_order_are_refused(reading):
    text = "born,entry,exit / 02/01/1940,02/01/2000,02/07/2000"
    with pytest.raises(InputError, match="day or the month"):
        reading(text)
    assert reading(text, date_order="mdy").columns["exit"] == pytest.approx(60 + 6 / 366)


MEMBERS = (
    "dob,entry,left,dod / 1940-01-01,2000-01-01,, / 1941-01-01,2000-01-01,,2012-01-01"
    " / 1942-01-01,2011-01-01,2013-01-01,2014-01-01 / 1943-01-01,2000-01-01,,2016-01-01"
    " / 1944-01-01,2000-01-01,,2009-01-01 / 1945-01-01,2016-01-01,,"
)


@pytest.mark.parametrize("columns", [{}, {"died": "dod", "exit": "left"}])
def test_lives_are_cut_to_the_study(reading, columns):
    with pytest.raises(InputError, match=r"line 2.*--study-end"):
        reading(MEMBERS, columns=columns)
    data = reading(MEMBERS, columns=columns, study_start="2010-01-01", study_end="2014-12-31")
    lives = data.to_frame()[["entry", "exit", "died"]].to_numpy().tolist()
    assert lives == [[70, 75, 0], [69, 71, 1], [69, 71, 0], [67, 72, 0]]
    assert any("outside the study" in note and "line 6, 7" in note for note in data.notes)


@pytest.mark.parametrize(
    ("text", "died"),
    [
        ("dob,dod / 1940-01-01, / 1941-01-01,2012-01-01", [0, 1]),
        ("id,dob,exit / a,1940-01-01, / b,1941-01-01,2012-01-01", [0, 1]),
        ("dob,exit / 1940-01-01,2016-01-01 / 1941-01-01,2012-01-01", [0, 1]),
        ("dob,exit,died / 1940-01-01,,0 / 1941-01-01,2012-01-01,0", [0, 0]),
    ],
)
def test_a_life_with_no_exit_is_censored_at_the_studys_end(reading, text, died):
    lives = reading(text, study_start="2010-01-01", study_end="2014-12-31").columns
    assert [lives[n].tolist() for n in ("entry", "exit", "died")] == [[70, 69], [75, 71], died]


def test_a_row_with_only_a_birth_is_a_life(reading):
    rows = " / 1940-01-01, / 1941-01-01,2012-01-01 / 1942-01-01, / 1943-01-01,2013-01-01"
    data = reading(f"dob,dod{rows} / 1944-01-01,", study_end="2014-12-31")
    assert data.columns["exit"].tolist() == [75, 71, 73, 70, 71]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("dob,exit,died / 1940-01-01,,1 / 1941-01-01,2012-01-01,0", "line 2.*marked as dead"),
        ("dob,exit / 1940-01-01,2011-01-01 / 1941-01-01,1912-01-01", "line 3.*before the birth"),
        ("entry,exit / 60,61", "needs dates"),
        ("age,qx / 60,0.1 / 61,0.2", "does not apply"),
    ],
)
def test_a_study_that_cannot_be_is_refused(reading, text, why):
    with pytest.raises(InputError, match=why):
        reading(text, study_end="2015-01-01")


def test_a_width_for_all_classes(reading):
    assert reading("age,qx / 55,0.01 / 65,0.02", width=1).columns["width"].tolist() == [1, 1]
    data = reading("age,mx / 0-4,0.01 / 10,0.02 / 20+,0.1", width=5)
    assert data.columns["width"].tolist() == [5, 5, np.inf]


def test_the_row_numbers_of_a_filtered_frame_are_not_ages():
    frame = pd.DataFrame(
        {"year": np.repeat(np.arange(2000, 2010), 20), "qx": np.linspace(0.01, 0.3, 200)}
    )
    for part in (frame[frame.year == 2001], frame[frame.year == 2009][["qx"]]):
        with pytest.raises(InputError, match="no column of ages"):
            jm.read(part)
    by_age = pd.DataFrame({"deaths": [3, 4], "exposure": [90, 80]}, index=[60, 61])
    assert jm.read(by_age).columns["age"].tolist() == [60, 61]
    assert jm.read(by_age.assign(year=2000), columns={"age": 1}).columns["age"].tolist() == [60, 61]


@pytest.mark.parametrize(
    ("text", "name", "before", "after"),
    [
        ("age,mx / 80,0.1 / 85,0.2", "width", [5, 5], [5, np.inf]),
        ("age_at_death / 80 / 71", "exit", [80, 71], [80.5, 71.5]),
    ],
)
def test_a_note_names_the_flag_that_says_otherwise(reading, saved, text, name, before, after):
    flags = re.findall(
        r"give (--[\w-]+) \(\w+=\)(?:\.$| to add)", "\n".join(reading(text).notes), re.M
    )
    assert tidy(saved, text)[name].tolist() == before
    assert tidy(saved, text, *flags)[name].tolist() == after


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("age0,exit,died / 60,65,1 / 70,71,0", "entry", [60, 70]),
        ("age,bmi / 70,2 / 61,3 / 80,4 / 75,2 / 90,5 / 66,3", "exit", [70, 61, 80, 75, 90, 66]),
        ("T,E,group / 6,1,a / 9,0,b / 13,1,a", "exit", [6, 9, 13]),
        ("exit,max_time / 60,65 / 70,75", "upper", [65, 75]),
        ("time,event,n / 1,1,9 / 2,1,5 / 3,0,2", "weight", [9, 5, 2]),
        ("born,seen,exit / 1940-01-01,2000-01-01,2001-01-01", "entry", [60]),
        ("age,deaths,N / 60,1,100 / 61,2,90", "exposure", [100, 90]),
        ("age,deaths,pop / 0,30,2 / 20,9,3 / 40,20,2 / 60,50,1", "exposure", [2e3, 3e3, 2e3, 1e3]),
        ("age,mx / 0,2 / 20,0.5 / 40,1 / 60,2.5", "mx", [0.002, 0.0005, 0.001, 0.0025]),
        (" / ".join(f"{x},{100 - x}" for x in range(6)), "lx", [100, 99, 98, 97, 96, 95]),
        ("age,2001,2002 / 60,0.1,0.3 / 61,0.2,0.4", "qx", [0.1, 0.2, 0.3, 0.4]),
        ("age,qx / 60,0.1 / other,0.3 / 61,0.2", "qx", [0.1, 0.2]),
        ("x,qx,qy,qx,qy / 60,0.1,0.2,0.3,0.4 / 61,0.5,0.6,0.7,0.8", "qx", [0.1, 0.5]),
        (SOA.format(scale=1, q=0.5), "qx", [0.05, 0.05]),
        ("born,entry,exit / 02/01/1940,02/01/2000,02/07/2000", "exit", [60 + 182 / 366]),
    ],
)
def test_the_first_advice_of_a_refusal_works(saved, text, name, expected):
    refusal = tidy(saved, text)
    assert isinstance(refusal, InputError)
    advice = re.search(r"--[\w-]+ [\w=]+", str(refusal))[0]
    assert tidy(saved, text, *shlex.split(advice))[name].tolist() == pytest.approx(expected)


def test_the_shared_cases(shared):
    folder, refused = shared / "cases" / "files", []
    for case in csv.DictReader((folder / "expected.csv").read_text("utf-8").splitlines()):
        try:
            rows = jm.read(folder / case["file"]).to_frame()
        except InputError:
            refused += [case["file"]] * bool(case["column"])
            continue
        for key, unlike, value in re.findall(r"(\w+)(!?)=([^;]+)", case["filter"]):
            rows = rows[(rows[key].astype(str).str.removesuffix(".0") == value) != bool(unlike)]
        rows = rows[rows.age == float(case["age"])] if case["age"] else rows
        assert np.isclose(rows[case["column"]], float(case["value"])).any(), case["file"]
    # One names no measure, and the other has exposures alone.
    assert refused == ["headerless_integers.csv", "year_headers_with_decimals.csv"]
