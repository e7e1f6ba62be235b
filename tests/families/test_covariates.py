"""Covariates as users have them: far from 0, in any type, and under any name."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from test_regression import by_hand, trial

import jaxmort as jm
from jaxmort.models.catalogue import MODELS
from jaxmort.tracing import own_settings

DANES = jm.read("example:denmark").sel(year="2010-2012").between(60, 90)
LIVES = trial()
slow = partial(pytest.param, marks=pytest.mark.slow)


def ratios(lives, formula):
    found = jm.fit(lives, "gompertz", covariates=formula).hazard_ratios()
    return dict(zip(found.name, found.coefficient, strict=True))


@pytest.mark.parametrize(("model", "ratio"), [("makeham", 0.96326), ("kannisto", 0.96268)])
def test_a_year_far_from_zero(model, ratio, tmp_path):
    fit = jm.fit(DANES, model, covariates="sex + year")
    assert fit.status == "converged"
    # Kannisto's is known about 2011, and the mean year of the exposure is 2011.01.
    assert fit.hazard_ratios().ratio[1] == pytest.approx(ratio, abs=2e-5)
    assert any("for the mean of each numeric covariate" in note for note in fit.notes)
    mean = float(fit.to_frame().base_at[0].removeprefix("year="))
    law = MODELS[model].hazard(70.0, *list(fit.params.values())[:-2])
    fit.save(tmp_path / "fit.jaxmort")
    for each in (fit, jm.load(tmp_path / "fit.jaxmort")):
        assert each.given(sex="female", year=mean).hazard(70) == pytest.approx(float(law), 1e-5)


@pytest.mark.slow
def test_a_far_covariate_in_an_interaction_and_a_power():
    far, near = (
        jm.fit(DANES, "gompertz", covariates=f"sex * I({year}) + I(({year}) ** 2)")
        for year in ("year", "year - 2011")
    )
    assert far.status == "converged"
    assert far.to_frame().loglik[0] == pytest.approx(near.to_frame().loglik[0], abs=1e-4)


@pytest.mark.parametrize("name", [n for n, m in MODELS.items() if isinstance(m, jm.Law)])
def test_a_law_that_claims_a_free_level_or_pace_has_one(name):
    law, ages = MODELS[name], np.array([3.0, 20.0, 60.0])
    theta = np.random.default_rng(0).uniform(0.02, 0.1, len(law.names))
    raised, hastened = law.raised(theta, 0.3), law.hastened(theta, 0.3)
    with own_settings():
        if raised is not None:
            assert law.mu(raised, ages) == pytest.approx(np.exp(0.3) * law.mu(theta, ages))
        if hastened is not None:
            faster = np.exp(0.3) * law.mu(theta, np.exp(0.3) * ages)
            assert law.mu(hastened, ages) == pytest.approx(faster)
    assert (raised is None) >= (name.startswith("kannisto") or law.yearly)


@pytest.mark.parametrize("as_text", [False, slow(True)])
def test_dates_are_calendar_years(as_text):
    days = np.random.default_rng(0).integers(0, 4000, len(LIVES))
    seen = pd.Timestamp("2005-01-01") + pd.to_timedelta(days, "D")
    lives = LIVES.assign(seen=seen.astype(str) if as_text else seen, years=days / 365.2425)
    dated, counted = (jm.fit(lives, "gompertz", covariates=name) for name in ("seen", "years"))
    assert dated.params["seen"] == pytest.approx(counted.params["years"], 1e-4)
    assert any("seen holds dates" in note for note in dated.notes)
    expected = counted.given(years=365 / 365.2425).hazard(70)
    assert dated.given(seen="2006-01-01").hazard(70) == pytest.approx(expected, 1e-5)


def test_small_types_do_not_overflow():
    bmi = np.round(LIVES.dose * 25).clip(15, 60)
    known = by_hand(LIVES, [bmi**2 / 1000])[1][0] / 1000
    for kind in ("int8", "uint8", "float32"):
        (found,) = ratios(LIVES.assign(bmi=bmi.astype(kind)), "I(bmi**2)").values()
        assert found == pytest.approx(known, rel=1e-3)


def test_a_category_is_a_factor_in_its_own_order():
    treated = by_hand(LIVES, [1.0 * (LIVES.arm == "treated")])[1][0]
    ordered = LIVES.assign(arm=pd.Categorical(LIVES.arm, ["unused", "treated", "control"]))
    assert ratios(ordered, "arm") == pytest.approx({"arm[T.control]": -treated}, 1e-4)
    numbered = pd.Categorical(np.where(LIVES.arm == "treated", 10, 2), [2, 10])
    assert ratios(LIVES.assign(arm=numbered), "arm") == pytest.approx({"arm[T.10]": treated}, 1e-4)
    cells = DANES.to_frame().assign(sex=lambda x: pd.Categorical(x.sex, ["male", "female"]))
    assert list(ratios(cells.query("year == 2012"), "sex")) == ["sex[T.female]"]


@pytest.mark.parametrize(
    ("names", "formula", "shown"),
    [
        (("lambda", "class"), "lambda + log(class)", ["lambda", "log(`class`)"]),
        (("a b", "a.b"), "I(`a b`) + log(a.b)", ["I(`a b`)", "log(`a.b`)"]),
        slow(("dose (mg)", "C"), "`dose (mg)` + log(C)", ["dose (mg)", "log(`C`)"]),
        slow(("x_se", "x"), "x_se + log(x)", ["x_se", "log(x)"]),
    ],
)
def test_any_name_will_do(names, formula, shown):
    columns = dict(zip(names, (1.0 * (LIVES.arm == "treated"), LIVES.dose), strict=True))
    found = ratios(LIVES.assign(**columns), formula)
    known = by_hand(LIVES, [columns[names[0]], np.log(LIVES.dose)])[1]
    assert found == pytest.approx(dict(zip(shown, known, strict=True)), 1e-4)


def test_spellings_of_one_level_are_told():
    sex = np.resize(["M", "m", "Male", "F"], len(LIVES))
    fit = jm.fit(LIVES.assign(sex=sex), "gompertz", covariates="sex")
    assert any("spellings of one: 'M', 'Male', 'm'." in note for note in fit.notes)


@pytest.mark.parametrize(
    "formula", ["code", "C(ticket)", "C(ticket // 2)", "poly(dose, 1000000)", "bs(dose, df=9999)"]
)
def test_too_many_columns_are_refused_before_they_are_made(formula):
    lives = trial(30_000)
    lives = lives.assign(ticket=lives.index * 3, code="c" + lives.index.astype(str))
    with pytest.raises(jm.InputError, match="columns or more, and the limit is 200"):
        jm.fit(lives, "gompertz", covariates=formula)


@pytest.mark.slow
def test_comparing_wide_fits_warns_of_nothing():
    lives = LIVES.assign(site=np.resize([f"s{n}" for n in range(60)], len(LIVES)))
    with warnings.catch_warnings(action="error"):
        assert len(jm.compare(lives, ["gompertz"], covariates=["site", "arm"])) == 2


@pytest.mark.parametrize("given", [{"interest": [0.01, 0.02]}, {"interest": "3%"}, {"term": [5]}])
def test_a_list_for_a_number_is_refused(given):
    with pytest.raises(jm.InputError, match="Give one number"):
        jm.annuity(DANES, 65, **{"interest": 0.03} | given)
