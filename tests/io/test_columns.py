"""What labels, headings and numbers mean."""

import math

import numpy as np
import pytest

from jaxmort import InputError

INF = math.inf
ABRIDGED = [0, 1, 5, 10], [1, 4, 5, INF]
SINGLE = [0, 1, 2, 3], [1, 1, 1, INF]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("0|1-4|5-9|10+", ABRIDGED),
        ("<1 year|1-4 years|5 to 9 years|10 years and over", ABRIDGED),
        ("0-1|1-5|5-10|10 or more", ABRIDGED),
        ("Y_LT1|Y1-4|Y5-9|Y_GE10", ABRIDGED),
        ("[0,1)|[1,5)|[5,10)|[10,Inf)", ABRIDGED),
        ("unter 1 Jahr|1 bis unter 5 Jahre|5 bis unter 10 Jahre|10 Jahre und mehr", ABRIDGED),
        ("Under 1|01-04|05-09|>=10", ABRIDGED),
        ("0\u20131|1\u20132|2\u20133|3 and over", SINGLE),
        ("0 Jahre|1 Jahr|2 Jahre|3 Jahre und \u00e4lter", SINGLE),
        ("0|1-1|2-2|3 ans ou plus", SINGLE),
    ],
)
def test_age_labels(reading, labels, expected):
    data = reading(" / ".join(["age;mx", *(f"{label};0.1" for label in labels.split("|"))]))
    assert (data.columns["age"].tolist(), data.columns["width"].tolist()) == expected


@pytest.mark.parametrize(
    "text",
    [
        "AgeGrpStart,AgeGrpSpan,mx / 0,1,.1 / 1,4,.1 / 5,5,.1 / 10,-1,.1",
        "x,n,nMx / 0,1,.1 / 1,4,.1 / 5,5,.1 / 10,inf,.1",
        "age_from,age_to,mx / 0,0,.1 / 1,4,.1 / 5,9,.1 / 10,,.1",
        "lower,upper,mx / 0,1,.1 / 1,5,.1 / 5,10,.1 / 10,Inf,.1",
        "Age Code,Age,mx / 1,< 1 year,.1 / 1-4,1-4 years,.1 / 5-9,5-9 years,.1 / 10,10+ years,.1",
        "Age,mx,OpenInterval / 0,.1,FALSE / 1,.1,FALSE / 5,.1,FALSE / 10,.1,TRUE",
        "age,qx / 0,.1 / 1,.1 / 5,.1 / 10,1",
    ],
)
def test_classes_from_other_columns(reading, text):
    data = reading(text)
    assert (data.columns["age"].tolist(), data.columns["width"].tolist()) == ABRIDGED


@pytest.mark.parametrize(
    ("text", "kind", "first"),
    [
        ("x,Dx,Ex / 0,2,50 / 1,1,40", "exposure", {"deaths": 2, "exposure": 50}),
        ("AGE,DX,EX / 0,2,500 / 1,1,400", "exposure", {"deaths": 2, "exposure": 500}),
        ("x,nDx,nNx / 0,2,50 / 1,1,40", "exposure", {"deaths": 2, "exposure": 50}),
        ("age,Dx,Ex,lx,ex / 0,2,500,100,70 / 1,1,400,90,69", "exposure", {"exposure": 500}),
        ("Alter,Gestorbene,Bev\u00f6lkerung / 0,2,50 / 1,1,40", "exposure", {"exposure": 50}),
        ("age,deaths,Population (thousands) / 0,2,5 / 1,1,4", "exposure", {"exposure": 5000}),
        ("age,Total deaths,Population 2019 / 0,2,50 / 1,1,40", "exposure", {"exposure": 50}),
        ("age,mx,exposure / 0,.04,50 / 1,.1,40", "exposure", {"deaths": 2}),
        ("age,deaths,deaths_flu,pyrs / 0,2,1,50 / 1,1,0,40", "exposure", {"deaths": 2}),
        ("age,deaths,number at risk / 0,2,50 / 1,1,40", "at_risk", {"at_risk": 50}),
        ("age,Deaths,% of Total Deaths / 0,3,75% / 1,1,25%", "cohort", {"deaths": 3}),
        ("age group,age,Dx,Ex / 0-4,0,2,50 / 0-4,1,1,40", "exposure", {"width": 1}),
        ("age,dx / 0,2 / 1,1", "cohort", {"at_risk": 3}),
        ("age,Lx,lx,dx,ex / 0,95,100,10,70 / 1,85,90,10,69", "rates", {"lx": 100}),
        ("AGE,LX,DX,LX,EX / 0,95,10,100,70 / 1,85,10,90,69", "rates", {"lx": 100}),
        ("x,q(x),l(x),L(x) / 0,.25,1000,800 / 1,.1,750,700", "rates", {"qx": 0.25, "ax": 0.2}),
        ("x,px / 0,.75 / 1,.5", "rates", {"qx": 0.25}),
        ("x,1000qx / 0,5 / 1,.5", "rates", {"qx": 0.005}),
        ("x,qx (%) / 0,.5 / 1,.25", "rates", {"qx": 0.005}),
        ("x,qx / 0,0.5% / 1,0.25%", "rates", {"qx": 0.005}),
        ('age,"Deaths per 100,000" / 0,500 / 1,30', "rates", {"mx": 0.005}),
        ("Death rates per 1,000 / age,Total / 0,5 / 1,.3 / 2,8", "rates", {"mx": 0.005}),
        ("Death rates per 1,000 / age;Total / 0;5 / 1;0,3", "rates", {"mx": 0.005}),
        ("Survivors per 100 000 births / age,qx / 0,.5 / 1,.3", "rates", {"qx": 0.5}),
        ("At 3 percent interest / age,qx / 0,.5 / 1,.3", "rates", {"qx": 0.5}),
        ("age;deaths;exposure / 0;2;1.234,5 / 1;1;999,25", "exposure", {"exposure": 1234.5}),
        ("age;deaths;exposure / 0;2;1\u00a0234 / 1;1;1'000", "exposure", {"exposure": 1234}),
        ('age,deaths,exposure / 0,2,"1,234" / 1,1,999', "exposure", {"exposure": 1234}),
    ],
)
def test_measures_and_their_units(reading, text, kind, first):
    data = reading(text)
    assert data.kind == kind
    assert {name: data.columns[name][0] for name in first} == pytest.approx(first)


def test_an_annuity_is_not_ax(reading):
    assert "ax" not in reading("x,qx,ax / 60,.01,14.2 / 61,.02,13.8").columns
    commuted = reading("x,q(x),l(x),D(x),M(x),N(x) / 0,.1,100,100,43,2499 / 1,.2,90,88,33,2399")
    assert set(commuted.columns) == {"age", "width", "qx", "lx"}


@pytest.mark.parametrize("mark", ["Suppressed", ".", "-", "NA", "..", "", "#N/A", "<5", ":"])
def test_a_missing_value_is_not_zero(reading, mark):
    data = reading(f"age,deaths,exposure / 0,2,50 / 1,{mark},40 / 2,0,30")
    np.testing.assert_array_equal(data.columns["deaths"], [2, np.nan, 0])
    assert "line 3" in data.notes[0]


@pytest.mark.parametrize(
    ("text", "flag", "options", "name", "value"),
    [
        ("age,qx / 0,5 / 1,3 / 2,4", "--per", {"per": 1000}, "qx", 0.005),
        ("age,rate / 0,500 / 1,30", "--per", {"per": 1e5}, "mx", 0.005),
        ("age;deaths;pop / 0;2;1.234 / 1;1;2.345", "--decimal", {"decimal": ","}, "exposure", 1234),
        ("age,dx,ex / 0,2,70 / 1,1,69", "exposure=3", {"columns": {"exposure": 3}}, "exposure", 70),
        (
            "age,deaths,N / 0,2,70 / 1,1,69",
            "at_risk=N",
            {"columns": {"at_risk": "N"}},
            "at_risk",
            70,
        ),
        ("age,deaths,z / 0,2,70 / 1,1,69", "=none", {"columns": {"exposure": None}}, "at_risk", 3),
        ("age,Lx / 0,95 / 1,85", "--column lx", {"columns": {"lx": "Lx"}}, "lx", 95),
        ("age,qx,qx / 0,.1,.2 / 1,.3,.4", "--column qx", {"columns": {"qx": 3}}, "qx", 0.2),
        ("age,risk / 0,.1 / 1,.3", "--column", {"columns": {"qx": "RISK"}}, "qx", 0.1),
        ("qx,z / .1,4 / .3,5", "--column age", {"columns": {"age": "z"}}, "age", 4),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(
    reading, text, flag, options, name, value
):
    with pytest.raises(InputError, match=flag):
        reading(text)
    assert reading(text, **options).columns[name][0] == pytest.approx(value)


def test_a_named_rate_displaces_the_guessed_measures(reading):
    data = reading("age,deaths,exposure,smooth / 0,2,50,.1 / 1,1,40,.2", columns={"mx": "smooth"})
    assert (data.kind, data.columns["mx"].tolist()) == ("rates", [0.1, 0.2])


def test_a_misprinted_age_is_mended_only_where_the_survivors_bear_it_out(reading):
    text = "age,qx,lx / 7,.5,800 / 8,.5,400 / 7,.5,{} / 10,.5,100"
    data = reading(text.format(200))
    assert data.columns["age"].tolist() == [7, 8, 9, 10]
    assert "line 4" in data.notes[0]
    with pytest.raises(InputError, match="duplicate"):
        reading(text.format(300))


def test_the_ages_of_a_table_convert_to_years(reading):
    data = reading("lower,upper,mx / 0,6,.01 / 6,12,.02", time_unit="months")
    np.testing.assert_allclose(data.columns["age"], [0, 0.5])
    np.testing.assert_allclose(data.columns["mx"], [0.12, 0.24])
