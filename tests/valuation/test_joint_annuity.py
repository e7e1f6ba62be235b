import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sums_by_hand import SPOT, flowing, paid, survival_of

import jaxmort as jm
from jaxmort.cli import main

DANES = jm.read("example:denmark")
AGES = np.arange(60, 121)
PENSION = {"interest": SPOT, "first_alone": 1, "second_alone": 0.5}


def q_of(level):
    return np.append(np.minimum(level * 1.1 ** (AGES[:-1] - 60), 0.6), 1)


def either(his, hers, first=1, second=0.5):
    def chance(time):
        x, y = his(time), hers(time)
        return x * y + first * x * (1 - y) + second * y * (1 - x)

    return chance


@pytest.fixture(scope="module")
def future():
    return jm.forecast(DANES, 50, ages=(60, 95))


def test_two_tables():
    tables = [jm.from_arrays(AGES, qx=q_of(level), width=1) for level in (0.01, 0.006)]
    his, hers = survival_of(q_of(0.01)[5:]), survival_of(q_of(0.006)[2:])
    monthly = {"frequency": 12, "deferred": 1.5, "term": 25, "growth": 0.02}
    for terms, value in [
        ({"interest": SPOT}, paid(either(his, hers, 0, 0))),
        (PENSION, paid(either(his, hers))),
        (PENSION | monthly, paid(either(his, hers), 12, 1.5, 25, 0.02)),
        (PENSION | {"timing": "continuous"}, flowing(either(his, hers))),
    ]:
        found = jm.joint_annuity(*tables, (65, 62), **terms)
        assert found.estimate[0] == pytest.approx(value, rel=5e-6), terms
    assert found.se.isna().all() and "no intervals" in found.notes[-1]


def test_a_fit_beside_a_cohort(future):
    fit = jm.fit(DANES.sel(sex="male", year=2012), "gompertz", ages=(60, 90))
    b, c = (fit.to_frame()[name][0] for name in "bc")
    women = future.sel(sex="female")
    chance = either(
        lambda time: np.exp(-b * c**65.5 * (c**time - 1) / np.log(c)),
        survival_of(women.life_table(cohort=2013 - 62).qx),
    )
    found = jm.joint_annuity(fit, women.sel(year=2013), (65.5, 62), cohort=True, **PENSION)
    assert found.estimate[0] == pytest.approx(paid(chance), rel=2e-5)
    assert found.lower[0] < found.estimate[0] < found.upper[0]


@pytest.mark.slow
def test_paid_only_to_one_life_it_is_that_lifes_annuity(future):
    men, women = (future.sel(sex=sex, year=[2013, 2030]) for sex in ("male", "female"))
    terms = {"interest": 0.03, "cohort": True, "level": 0.995}
    found = jm.joint_annuity(men, women, (65, 62), first_alone=1, **terms)
    own = men.annuity(65, **terms)
    assert list(found.year) == [2013, 2030]
    assert list(found.estimate) == pytest.approx(own.estimate)
    width = (own.upper - own.lower).to_numpy()
    assert np.all(found.mc_error < 0.02 * width)
    for end in ("lower", "upper"):
        assert np.all(np.abs(found[end] - own[end]) < 0.04 * width)


def test_two_lives_from_one_table_share_its_errors():
    cells = DANES.sel(sex="male", year=2012).between(60, 99).to_frame()
    columns = {name: cells[name].to_numpy() for name in ("age", "width", "exposure")}
    deaths = np.random.default_rng(0).poisson(cells.deaths, (1500, len(cells)))
    drawn = jm.from_arrays(**columns, deaths=deaths)
    found = jm.joint_annuity(drawn, drawn, (70, 62), interest=0.03)
    assert found.se.mean() == pytest.approx(found.estimate.std(), rel=0.06)


def test_the_command_saves_and_draws(tmp_path):
    line = "joint-annuity example:denmark --between sex=male,female --at 65,62 --interest 0.03"
    line += f" --first-alone 1 --save {tmp_path}/a.jaxmort --plot {tmp_path}/a.png"
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    own = jm.annuity(DANES.sel(sex="male"), 65, interest=0.03)
    found = jm.load(tmp_path / "a.jaxmort")
    pd.testing.assert_frame_equal(found[["estimate", "se"]], own[["estimate", "se"]], rtol=1e-4)
    assert found.plot("ranked").get_xlabel().startswith("Present value")


@pytest.mark.parametrize(
    ("ages", "terms", "told"),
    [
        (65, {}, "two lives' ages"),
        ((65, 55), {}, "second life is aged 55"),
        ((65, 62), {"second_alone": 50}, "0.5 for half"),
        ((65, 62), {"cohort": True}, "cohort"),
    ],
)
def test_bad_terms_are_refused(ages, terms, told):
    table = jm.from_arrays(AGES, qx=q_of(0.01), width=1)
    with pytest.raises(jm.InputError, match=told):
        jm.joint_annuity(table, table, ages, interest=0.03, **terms)
