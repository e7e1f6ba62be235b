import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import integrate, optimize, stats

import jaxmort as jm
from jaxmort.cli import main

AGES = {"entry": "entry", "exit": "exit", "died": "died"}


def trial(size=1500, seed=0):
    """Gompertz lives that enter late and are censored, at 0.6 of the hazard if treated."""
    random = np.random.default_rng(seed)
    arm, dose = random.choice(["control", "treated"], size), random.lognormal(0, 0.4, size)
    entry, level = random.uniform(50, 70, size), 3e-5 * np.where(arm == "treated", 0.6, 1) * dose
    death = 10 * np.log(np.exp(entry / 10) + random.exponential(size=size) / (10 * level))
    exit = np.minimum(death, entry + 25)
    return pd.DataFrame(
        {"entry": entry, "exit": exit, "died": 1 * (death == exit), "arm": arm, "dose": dose}
    )


def by_hand(frame, columns):
    """The Gompertz optimum with proportional hazards, from SciPy: log-likelihood, coefficients."""
    x = np.column_stack([np.ones(len(frame)), *columns])

    def minus(theta):
        slope, level = theta[0] / 10, x @ theta[1:]
        rise = np.exp(slope * (frame.exit - 75)) - np.exp(slope * (frame.entry - 75))
        return np.sum(
            np.exp(level) * rise / slope - frame.died * (level + slope * (frame.exit - 75))
        )

    found = optimize.minimize(minus, [1, -3, *np.zeros(len(columns))], tol=1e-9, jac="3-point")
    return -found.fun, found.x[2:]


@pytest.fixture(scope="module")
def lives():
    return trial()


@pytest.fixture(scope="module")
def fit(lives):
    return jm.fit(lives, "gompertz", covariates="arm + log(dose)")


def test_ratios_and_tests_are_those_of_scipy(lives, fit):
    treated, dose = 1.0 * (lives.arm == "treated"), np.log(lives.dose)
    best, coefficients = by_hand(lives, [treated, dose])
    assert fit.to_frame().loglik[0] == pytest.approx(best, abs=1e-6)
    ratios, tests = fit.hazard_ratios(), fit.term_tests()
    assert ratios.ratio.to_numpy() == pytest.approx(np.exp(coefficients), rel=1e-4)
    assert ratios.lower[0] < 0.6 < ratios.upper[0]
    smaller = [by_hand(lives, kept)[0] for kept in ([dose], [treated], [])]
    assert tests.lr.to_numpy() == pytest.approx(2 * (best - np.array(smaller)), abs=1e-3)
    assert tests.wald_p[0] == pytest.approx(ratios.p[0]) and list(tests.df) == [1, 1, 2]


def test_curves_and_measures_are_for_the_given_covariates(fit):
    b, c, treated, power = fit.params.values()
    level = b * np.exp(treated) * 2**power
    one = fit.given(arm="treated", dose=2)
    assert one.hazard(80) == pytest.approx(level * c**80)
    left = integrate.quad(lambda x: np.exp(-level * (c**x - c**65) / np.log(c)), 65, 150)[0]
    assert one.life_expectancy(65).estimate[0] == pytest.approx(left, rel=1e-7)
    assert one.life_table(ages=(65, 90)).ex[0] == pytest.approx(left, rel=1e-6)
    assert any("average" in note for note in fit.notes)
    with pytest.raises(jm.InputError, match=r"no arm = placebo\. Choose from: control, treated"):
        fit.given(arm="placebo", dose=1)
    with pytest.raises(jm.InputError, match="a value for each of: arm, dose"):
        fit.given(arm="treated")


def test_expected_deaths_are_summed_over_each_life(lives, fit):
    cells = fit.residuals()
    assert cells.expected.sum() == pytest.approx(lives.died.sum(), rel=1e-5)
    assert np.all(cells.age % 1 == 0)


def test_a_saved_fit_gives_the_same_answers(fit, tmp_path):
    fit.save(tmp_path / "trial.jaxmort")
    again = jm.load(tmp_path / "trial.jaxmort")
    pd.testing.assert_frame_equal(again.to_frame(), fit.to_frame())
    for each in (fit, again):
        assert each.given(arm="control", dose=1).hazard(70) == pytest.approx(
            fit.params["b"] * fit.params["c"] ** 70
        )


@pytest.mark.slow
def test_for_weibull_accelerated_time_is_proportional_hazards(lives):
    hazard, time = (jm.fit(lives, "weibull", covariates={on: "arm"}) for on in ("hazard", "time"))
    assert time.to_frame().loglik[0] == pytest.approx(hazard.to_frame().loglik[0], abs=1e-5)
    slower = time.hazard_ratios().coefficient[0] * (hazard.params["m"] + 1)
    assert slower == pytest.approx(-hazard.hazard_ratios().coefficient[0], rel=1e-3)


@pytest.mark.slow
def test_covariates_on_every_parameter_are_separate_fits(lives):
    both = jm.fit(lives, "gompertz", covariates={"hazard": "arm", "c": "arm"})
    apart = jm.fit(jm.read(lives, by="arm"), "gompertz")
    assert both.to_frame().loglik[0] == pytest.approx(apart.to_frame().loglik.sum(), abs=1e-5)
    columns = ["estimate", "se"]
    assert both.given(arm="treated").life_expectancy(65)[columns].to_numpy() == pytest.approx(
        apart.sel(arm="treated").life_expectancy(65)[columns].to_numpy(), rel=1e-3
    )


@pytest.mark.slow
def test_deaths_in_intervals(lives):
    start = np.where(lives.died, np.maximum(np.floor(lives.exit), lives.entry), lives.exit)
    vague = lives.assign(exit=start, upper=np.where(lives.died, np.floor(start) + 1, start))
    fit = jm.fit(vague, "gompertz", covariates="arm")
    b, c, beta = fit.params.values()
    entry, exit, upper = (
        b * np.exp(beta * (vague.arm == "treated")) * c ** vague[end] / np.log(c)
        for end in ("entry", "exit", "upper")
    )
    loglik = np.sum(entry - exit) + np.log(-np.expm1(exit - upper)[vague.died == 1]).sum()
    assert fit.to_frame().loglik[0] == pytest.approx(loglik, abs=1e-6)
    assert beta == pytest.approx(by_hand(lives, [1.0 * (lives.arm == "treated")])[1][0], abs=0.005)


def test_a_key_in_the_formula_is_pooled_and_others_tell_fits_apart():
    data = jm.read("example:denmark").sel(year="2000-2005")
    fits = jm.fit(data, "gompertz", ages=(60, 95), covariates="sex")
    assert list(fits.to_frame().year) == list(range(2000, 2006))
    cells = data.sel(year=2003).between(60, 95).to_frame()
    x = np.column_stack([np.ones(len(cells)), cells.age / 10 - 8, cells.sex == "male"])
    beta = np.array([-3.0, 1, 0])
    for _ in range(20):
        mean = cells.exposure.to_numpy() * np.exp(x @ beta)
        beta += np.linalg.solve(x.T * mean @ x, x.T @ (cells.deaths - mean))
    row = fits.to_frame().iloc[3]
    assert row["sex[T.male]"] == pytest.approx(beta[2], abs=1e-6)
    assert row["sex[T.male]_se"] == pytest.approx(np.linalg.inv(x.T * mean @ x)[2, 2] ** 0.5, 1e-4)
    assert row.loglik == pytest.approx(stats.poisson.logpmf(cells.deaths, mean).sum(), abs=1e-5)


def test_compare_ranks_formulas_on_the_same_rows(lives):
    holed = lives.assign(dose=lives.dose.mask(lives.index < 30))
    ranked = jm.compare(holed, ["gompertz"], covariates=["arm", "arm + log(dose)"])
    assert list(ranked.sort_values("aic").covariates) == ["arm + log(dose)", "arm"]
    kept = holed.dropna()
    assert ranked.loglik.min() == pytest.approx(by_hand(kept, [1.0 * (kept.arm == "treated")])[0])


def test_missing_values_aliases_and_levels_without_deaths_are_told(lives):
    holed = jm.fit(
        lives.assign(dose=lives.dose.mask(lives.index < 7)), "gompertz", covariates="dose"
    )
    assert any("7 row(s) are left out for a missing covariate: dose" in n for n in holed.notes)
    twice = jm.fit(lives.assign(mg=lives.dose * 1000), "gompertz", covariates="dose + mg")
    assert "follows from earlier columns" in twice.message and np.isnan(twice.params["mg"])
    assert twice.to_frame().n_params[0] == 3
    lucky = lives.assign(arm=lives.arm.mask((lives.died == 0) & (lives.index < 60), "lucky"))
    spared = jm.fit(lucky, "gompertz", covariates="arm")
    assert "has no deaths" in spared.message and not spared.to_frame().usable[0]
    assert np.isnan(spared.se["arm[T.lucky]"]) and np.isfinite(spared.se["arm[T.treated]"])


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w'))",
        "{{open('{}', 'w')}}",
        "I(dose.to_csv('{}'))",
        "log(dose, out=np.save('{}', dose))",
        "I([open('{}', 'w') for x in dose])",
        "C(arm, levels=(lambda: open('{}', 'w'))())",
        "I(f\"{{open('{}', 'w')}}\")",
    ],
)
def test_a_formula_runs_no_code(lives, code, tmp_path):
    with pytest.raises(jm.InputError, match=r"not allowed|not a formula"):
        jm.fit(lives, "gompertz", covariates=code.format(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_the_command(lives, fit, tmp_path):
    lives.to_csv(tmp_path / "trial.csv", index=False)
    arguments = ["fit", str(tmp_path / "trial.csv"), "--model", "gompertz"]
    arguments += ["--covariates", "arm + log(dose)", "--ratios", str(tmp_path / "ratios.csv")]
    printed = CliRunner().invoke(main, arguments).output
    assert "arm[T.treated]" in printed and "not used" not in printed
    written = pd.read_csv(tmp_path / "ratios.csv")
    assert written.ratio.to_numpy() == pytest.approx(fit.hazard_ratios().ratio.to_numpy())


def real(shared, name):
    frame = pd.read_csv(shared / "data" / "lifetimes" / f"{name.split('_')[0]}.csv")
    if name.startswith("oldmort"):
        frame = frame.assign(entry=frame.enter, died=frame.event)
        frame = frame.assign(unmarried=frame.civ == "unmarried", widow=frame.civ == "widow")
    elif name.startswith("channing"):
        frame = frame.assign(entry=frame.entry / 12, exit=frame.exit / 12, died=frame.cens)
    else:
        entry = 0 * frame.age if "followup" in name else frame.age
        frame = frame.assign(entry=entry, exit=entry + frame.futime / 365.25, died=frame.death)
    frame = frame.assign(male=frame.sex.str.lower().isin(["m", "male"]))
    return jm.read(frame[frame.exit > frame.entry], columns=AGES)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("oldmort_null", "1"),
        ("oldmort_sex", "male"),
        ("oldmort_sex_civ", "male + unmarried + widow"),
        ("oldmort_sex_level_slope", "male; c ~ male"),
        ("flchain_gompertz_sex_kappa", "male + kappa"),
        ("flchain_weibull_sex_kappa", "male + kappa"),
        ("flchain_weibull_followup_age", "age + male"),
        ("channing_sex", "male"),
        ("channing_sex_level_slope", "male; c ~ male"),
        ("denmark_poisson_sex_year", "sex + I(year - 2000)"),
    ],
)
@pytest.mark.slow
def test_the_references(shared, name, formula):
    known = json.loads((shared / "reference" / "covariates.json").read_text())["cases"][name]
    data = jm.read("example:denmark").between(60, 95) if "denmark" in name else real(shared, name)
    fit = jm.fit(data, "weibull" if "weibull" in name else "gompertz", covariates=formula)
    assert fit.status == "converged"
    assert fit.to_frame().loglik[0] == pytest.approx(known["loglik"], abs=1e-6)
    for own, theirs in zip(fit.params, known["se"], strict=True):
        scale = fit.params[own] if theirs.startswith("log_") else 1
        assert fit.se[own] / scale == pytest.approx(known["se"][theirs], rel=1e-3), own


def test_many_lives_reach_the_optimum_of_all_and_not_of_their_start():
    many = trial(120_000, 1)
    many = many.assign(entry=0.0, exit=many.exit - many.entry)
    fit = jm.fit(many, "weibull", covariates="arm")
    (k, m, beta), treated = fit.params.values(), 1.0 * (many.arm == "treated")
    integral = k * np.exp(beta * treated) * many.exit ** (m + 1) / (m + 1)
    assert (many.died - integral).groupby(treated).sum().abs().max() < 0.01
    log_mu = np.log(k) + beta * treated + m * np.log(many.exit)
    assert fit.to_frame().loglik[0] == pytest.approx(
        np.sum(many.died * log_mu - integral), abs=1e-5
    )
