import pandas as pd
import pytest
from click.testing import CliRunner

from jaxmort.cli import main


def run(*arguments):
    result = CliRunner().invoke(main, ["read", *map(str, arguments)], catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


def test_it_shows_what_was_understood(saved):
    text = 'Gender,Age,"Rate per 1,000",Quality\nF,0,5,a\nF,1-4,.,b\nF,Total,3,a\n'
    code, output = run(saved(text))
    assert code == 0
    for said in (
        "1 curve(s) of rates only",
        "sex: female",
        "mx, per 1,000: 'Rate per 1,000'",
        "Not used 'Quality'",
        "a total is not an age",
        "table.csv, line 4",
        "table.csv, line 3",
    ):
        assert said in output


def test_selection_and_the_tidy_table(tmp_path):
    out = tmp_path / "tidy.csv"
    where = ("--where", "Gender=M", "--where", "year=1990-1991")
    assert run("example:denmark", *where, "--ages", "98+", "--out", out)[0] == 0
    frame = pd.read_csv(out)
    assert list(frame) == ["sex", "year", "age", "width", "deaths", "exposure"]
    assert frame[["sex", "year", "age"]].to_numpy().tolist() == [
        ["male", year, age] for year in (1990, 1991) for age in (98, 99)
    ]


def test_the_flags_for_lifetimes(saved, tmp_path):
    path = saved("a,b,c,n,arm\n60,12,x,2,A\n70,24,y,3,A\n80,6,x,1,B\n")
    flags = "--entry a --duration b --died c --died-if x --weight n --time-unit duration=months"
    assert run(path, *flags.split(), "--where", "arm=a", "--out", tmp_path / "out.csv")[0] == 0
    lives = pd.read_csv(tmp_path / "out.csv").to_numpy().tolist()
    assert lives == [["A", 60, 61, 1, 2], ["A", 70, 72, 0, 3]]


def test_every_row_left_out_can_be_listed(saved):
    path = saved("entry,exit\n1,2\n" + "2,2\n" * 40)
    assert "and 10 more" in run(path)[1]
    assert ", ".join(map(str, range(3, 43))) in run(path, "--all")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere.csv", "does not exist"),
        ("example:denmark --where sex=other", "Choose from: female, male"),
        ("example:denmark --where colour=red", "The keys are: sex, year"),
        ("example:denmark --by sex", "duplicate"),
        ("example:denmark --ages 200-300", "No class starts"),
        ("example:denmark --column deaths", "ROLE=NAME"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    code, output = run(*arguments.split())
    assert (code, message in output) == (2, True)
