"""The graduation tests: their statistics by definition, and the size of their p-values."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmort as jm

AGE = np.arange(60, 91.0)
RATE = 5e-4 * np.exp(0.1 * AGE) * np.expm1(0.1)


def by_test(*arguments, **options):
    return jm.graduation_tests(*arguments, **options).set_index("test")


def poisson_tables(curves, exposure=2000.0, seed=0):
    deaths = np.random.default_rng(seed).poisson(exposure * RATE, (curves, len(AGE)))
    return jm.from_arrays(AGE, deaths=deaths, exposure=exposure)


def rejected(tests, level):
    """The share of curves that each test with p-values rejects."""
    tested = tests.dropna(subset="p")
    return (tested["p"] <= level).groupby(tested["test"]).mean()


def test_against_a_standard_by_the_textbook():
    deaths = np.array([110, 120, 95, 130, 105, 80, 90, 112.0])
    standard = jm.from_arrays(AGE[:8], mx=np.full(8, 0.1))
    found = by_test(jm.from_arrays(AGE[:8], deaths=deaths, exposure=1000), standard)
    z = (deaths - 100) / 10
    centred = z - z.mean()
    statistics = {
        "chi_square": z @ z,
        "signs": 5,
        "runs": 3,
        "cumulative_deviations": 42 / np.sqrt(800),
        "serial_correlation": centred[1:] @ centred[:-1] / 7 / np.mean(centred**2),
        "qdev": np.sum((deaths - 100) ** 2 / deaths),
        "actual_to_expected": 105.25,
        "kolmogorov_smirnov": max(
            abs(np.exp(-np.cumsum(deaths) / 1000) - np.exp(-np.arange(1, 9) / 10))
        ),
    }
    assert found["statistic"][list(statistics)].to_dict() == pytest.approx(statistics)
    groups = [1 + np.sum(np.diff(places) > 1) for places in combinations(range(8), 5)]
    p = {
        "chi_square": stats.chi2.sf(z @ z, 8),
        "signs": 2 * stats.binom.sf(4, 8, 0.5),
        "runs": np.mean(np.array(groups) <= 3),
        "cumulative_deviations": 2 * stats.norm.sf(42 / np.sqrt(800)),
    }
    assert found["p"][found["p_from"] == "textbook"].to_dict() == pytest.approx(p)


@pytest.mark.parametrize("exposure", [20.0, 2000.0])
@pytest.mark.parametrize("counted", [False, True])
def test_a_true_standard_is_rejected_no_more_often_than_the_level(exposure, counted):
    standard = poisson_tables(300, 3 * exposure, 1) if counted else jm.from_arrays(AGE, mx=RATE)
    shares = rejected(jm.graduation_tests(poisson_tables(300, exposure), standard, samples=99), 0.1)
    assert len(shares) == 10
    assert shares.max() < 0.16
    assert shares[["chi_square", "cumulative_deviations", "area"]].min() > 0.05


def test_a_wrong_standard_is_rejected():
    found = by_test(poisson_tables(1), jm.from_arrays(AGE, mx=1.1 * RATE))
    assert (found["p"][["chi_square", "signs", "cumulative_deviations", "area"]] < 0.01).all()
    assert found["statistic"]["actual_to_expected"] == pytest.approx(100 / 1.1, rel=0.01)


def test_the_standard_is_matched_by_key_and_regrouped_to_shared_classes():
    denmark = jm.read("example:denmark").sel(year=2012)
    standard = jm.table(denmark, classes="abridged")[["sex", "age", "qx", "ax"]]
    found = jm.graduation_tests(denmark.between(30, 79), standard, samples=0)
    ratios = found[found["test"] == "actual_to_expected"]
    assert ratios["statistic"].tolist() == pytest.approx([100, 100], rel=0.01)
    assert ratios["n_classes"].tolist() == [10, 10]


def test_a_fits_p_values_allow_for_its_parameters():
    fits = jm.fit(poisson_tables(60), "gompertz")
    tests = fits.graduation_tests(samples=199)
    chi_square = tests[tests["test"] == "chi_square"]
    assert set(tests["p_from"]) == {"bootstrap", ""}
    assert tests["p"][tests["test"] == "cumulative_deviations"].isna().all()
    # The textbook's 31 degrees of freedom would put the p-values 0.07 higher on average.
    assert np.mean(chi_square["p"] - stats.chi2.sf(chi_square["statistic"], 29)) == pytest.approx(
        0, abs=0.03
    )
    assert 0.35 < tests["p"][tests["test"] == "kolmogorov_smirnov"].mean() < 0.65


def test_a_fit_to_other_data_is_a_standard():
    fits, data = jm.fit(poisson_tables(1, 1e7), "gompertz"), poisson_tables(1, seed=2)
    by_fit, by_table = (
        by_test(data, fits),
        by_test(data, fits.life_table(ages=(60, 91))[["age", "mx"]]),
    )
    assert by_fit["statistic"].to_numpy() == pytest.approx(by_table["statistic"].to_numpy())


def test_the_distances_of_lifetimes():
    fits = jm.fit("example:hoel-mice", "gompertz")
    found, days = by_test(fits, samples=99), fits.data.columns["exit"]
    b, t = fits.params["b"], np.log(fits.params["c"])
    textbook = stats.kstest(days, stats.gompertz(b / t, scale=1 / t).cdf)
    expected = [textbook.statistic, 0.26031183150677606, 16.972793424299784]
    distances = found.loc[["kolmogorov_smirnov", "anderson_darling", "area"]]
    assert distances["statistic"].tolist() == pytest.approx(expected, rel=1e-8)
    assert 0.5 < distances["p"].iloc[0] < 0.95 < textbook.pvalue


@pytest.mark.slow
@pytest.mark.parametrize("censored", [False, True])
def test_the_bootstrap_of_lifetimes_holds_its_level(censored):
    random = np.random.default_rng(0)
    entry = random.uniform(60, 70, (100, 70)) if censored else np.full((100, 70), 60.0)
    death = np.log(np.exp(0.1 * entry) + random.exponential(size=entry.shape) / 5e-4) / 0.1
    end = entry + random.uniform(5, 30, entry.shape) if censored else np.inf
    lives = jm.from_arrays(entry=entry, exit=np.minimum(death, end), died=death <= end)
    shares = rejected(jm.fit(lives, "gompertz").graduation_tests(samples=39), 0.2)
    assert shares.max() < 0.33
    assert shares[["chi_square", "kolmogorov_smirnov", "anderson_darling", "area"]].min() > 0.08


@pytest.mark.parametrize(
    ("against", "options", "message"),
    [
        (None, {}, "against a standard"),
        ("example:us-2014", {}, "Choose one"),
        (jm.from_arrays([1, 2], qx=[0.1, 0.2]), {}, "in common"),
        ("example:elt12", {"samples": 3}, "samples"),
    ],
)
def test_refusals(against, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.graduation_tests(poisson_tables(1), against, **options)


def many_lives(seed, size, background=0.0):
    random = np.random.default_rng(seed)
    entry = random.uniform(50, 80, size)
    death = 10 * np.log(np.exp(entry / 10) + random.exponential(size=size) / 3e-4)
    death = np.minimum(death, entry + random.exponential(size=size) / (background + 1e-12))
    return jm.from_arrays(entry=entry, exit=np.minimum(death, entry + 12), died=death < entry + 12)


def test_many_lives_get_p_values_that_find_a_wrong_law():
    for background, wrong in ((0.0, False), (0.01, True)):
        found = jm.fit(many_lives(0, 176_000, background), "gompertz").graduation_tests()
        p = found.set_index("test").p[["chi_square", "anderson_darling", "runs"]]
        assert (p < 0.01).all() if wrong else (p > 0.01).all()
        assert np.isnan(found.set_index("test").p["cumulative_deviations"])


@pytest.mark.slow
def test_the_tests_of_many_lives_have_their_size():
    fits = (jm.fit(many_lives(seed, 6000), "gompertz") for seed in range(300))
    found = pd.concat(fit.graduation_tests(samples=199) for fit in fits).dropna()
    rejected = (found.p <= 0.05).groupby(found.test).mean()
    print(rejected.round(3).to_dict())
    discrete = rejected.index.isin(["signs", "runs"])
    assert len(rejected) >= 9 and (rejected < 0.085).all() and (rejected[~discrete] > 0.02).all()
