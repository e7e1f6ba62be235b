import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sums_by_hand import SPOT, discount, flowing, paid, survival_of

import jaxmort as jm
from jaxmort.cli import main

MEN = jm.read("example:denmark").sel(sex="male")
AGES = np.arange(60, 121)
Q = np.append(np.minimum(0.008 * 1.1 ** (AGES[:-1] - 60), 0.6), 1)


def of_table():
    return jm.from_arrays(AGES, qx=Q, width=1), survival_of(Q[5:]), {}


def of_fit():
    fit = jm.fit(MEN.sel(year=2012), "gompertz", ages=(60, 90))
    b, c = (fit.to_frame()[name][0] for name in "bc")
    return fit, lambda time: np.exp(-b * c**65 * (c**time - 1) / np.log(c)), {}


def of_cohort():
    future = jm.forecast(MEN, 50, ages=(60, 95), paths=20)
    q = future.life_table().query("age - year == 65 - 2013").qx
    return future.sel(year=2013), survival_of(q), {"cohort": True}


@pytest.mark.parametrize("made", [of_table, of_fit, of_cohort])
def test_spot_rates_discount_each_payment_by_its_own_term(made):
    curve, alive, options = made()
    fine, years = np.arange(0, 80, 0.0005), np.arange(81.0)
    expected = [
        (jm.annuity, {}, paid(alive)),
        (
            jm.annuity,
            {"frequency": 12, "deferred": 2.5, "term": 20, "growth": 0.02},
            paid(alive, 12, 2.5, 20, 0.02),
        ),
        (jm.annuity, {"timing": "continuous"}, flowing(alive)),
        (jm.assurance, {}, -np.diff(alive(years)) @ discount(years[1:])),
        (jm.assurance, {"term": 9}, -np.diff(alive(years[:10])) @ discount(years[1:10])),
        (
            jm.assurance,
            {"timing": "continuous"},
            -np.diff(alive(fine)) @ discount(fine[1:] - 25e-5),
        ),
    ]
    for measure, terms, value in expected:
        found = measure(curve, 65, interest=SPOT, **terms, **options)
        assert found.estimate[0] == pytest.approx(value, rel=5e-6), terms
    assert found.interest[0] == "spot 1% at 1 to 3.5% at 30"


def test_a_level_curve_is_one_rate_and_the_command_takes_pairs(tmp_path):
    table = MEN.sel(year=2012)
    level, plain = (jm.annuity(table, 65, interest=i) for i in ({1: 0.03, 9: 0.03}, 0.03))
    pd.testing.assert_frame_equal(level.drop(columns="interest"), plain.drop(columns="interest"))
    line = "table example:denmark --where year=2012 --where sex=male --show annuity --at 65"
    line += f" --interest 1:0.01,5:0.045,12.5:0.02,30:0.035 --out {tmp_path / 'out.csv'}"
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    found = pd.read_csv(tmp_path / "out.csv").estimate[0]
    assert found == pytest.approx(jm.annuity(table, 65, interest=SPOT).estimate[0])


@pytest.mark.parametrize(
    ("interest", "told"),
    [
        ({1: 3, 10: 4}, "term 1 is 3.0. Give a yearly rate as a fraction"),
        ({2025: 0.03, 2030: 0.04}, "years from the valuation"),
        ({1: 0.03, 2: np.nan}, "no value, or two, at term 2"),
        (pd.Series([0.03, 0.04], [5, 5]), "no value, or two, at term 5"),
        ({"1y": 0.03}, "a number for each term"),
        ({}, "a number for each term"),
        (pd.Series([0.03, 0.04]), "start at term 0"),
    ],
)
def test_bad_spot_rates_are_refused(interest, told):
    with pytest.raises(jm.InputError, match=told):
        jm.annuity(of_table()[0], 65, interest=interest)
