import pytest

from jaxmort import InputError

LIVES = {"entry": [60, 70], "exit": [61, 72], "died": [1, 0]}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,enter,exit,event / 1,60,61,TRUE / 2,70,72,FALSE", {}),
        ("entry_age,exit_age,status / 60,61,dead / 70,72,alive", {}),
        ("entry,exit,censored / 60,61,0 / 70,72,1", {}),
        ("entry,exit,status / 60,61,2 / 70,72,1", {"died_if": 2}),
        ("age,duration,death / 60,1,1 / 70,2,0", {}),
        ("age,futime,death / 60,365.25,1 / 70,730.5,0", {"time_unit": {"duration": "days"}}),
        (
            "entry,exit,cens / 720,732,1 / 840,864,0",
            {"columns": {"died": "cens"}, "time_unit": "months"},
        ),
        ("a,b,c / 60,61,0 / 70,72,1", {"columns": {"entry": "a", "exit": "b", "censored": "c"}}),
        ("60,61,1 / 70,72,0", {"columns": {"entry": 1, "exit": 2, "died": 3}}),
    ],
)
def test_the_same_two_lives(reading, text, options):
    data = reading(text, **options)
    assert {name: data.columns[name].tolist() for name in LIVES} == LIVES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("entry,exit,cens / 60,61,1", "--died cens.*--censored cens"),
        ("exit,status / 61,2 / 72,1", "line 2.*--died-if"),
        ("age,time,status / 60,3,1", "--exit time or --duration time"),
        ("age,futime,death / 60,400,1", "--time-unit duration=days"),
        ("exit,died / 61,1 / ,0", "line 3: exit is nan"),
        ("exit,died / 61,1 / 62,", "line 3"),
        ("days / NA / 40 / 50", "line 2"),
        ("days / 40 / 5o / 60", "line 3"),
        ("entry,exit / 60,1 / 70,2", "not the time spent"),
    ],
)
def test_doubts_and_faults(reading, text, message):
    with pytest.raises(InputError, match=message):
        reading(text)


def test_intervals_and_weights(reading):
    data = reading("left,right,count / ,2,5 / 2,4,3 / 4,,2 / 3,3,1")
    assert data.to_frame().to_dict("list") == {
        "entry": [0, 0, 0, 0],
        "exit": [0, 2, 4, 3],
        "died": [1, 1, 0, 1],
        "weight": [5, 3, 2, 1],
        "upper": [2, 4, 4, 3],
    }


def test_rows_with_no_time_at_risk_are_reported_by_row(reading):
    data = reading("entry,exit,died / 60,61,1 / 62,62,0 / 70,72,0 / 65,64,1")
    assert data.columns["exit"].tolist() == [61, 72]
    assert data.notes[0].endswith("table.csv, line 3, 5.")


def test_lives_are_pooled_unless_grouped(reading, column):
    text = "Gender,age at death / F,80 / M,70 / F,90"
    assert len(reading(text)) == 1
    assert column(reading(text, by="sex"), "exit", sex="female") == [80, 90]


def test_ages_with_outcomes_are_lives_but_ages_with_counts_are_classes(reading):
    assert reading("age,died / 70,1 / 70,0 / 81,1").kind == "lifetimes"
    assert reading("age / 70 / 70 / 81").kind == "lifetimes"
    assert reading("age,died / 70,5 / 71,9 / 72,1").kind == "cohort"
    assert reading("weeks,deaths / 0,5 / 10,9 / 20,1").kind == "cohort"
