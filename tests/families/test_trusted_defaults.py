"""What the defaults give where the data are thin, at age 0, and in the bands."""

import warnings

import numpy as np
import pytest
from saved_cases import kept
from scipy.integrate import quad
from scipy.interpolate import BSpline

import jaxmort as jm

AGE = np.arange(99)
ABRIDGED = np.array([0, 1, *range(5, 86, 5)])
CLASSES = {"age": ABRIDGED, "width": np.diff(ABRIDGED, append=np.inf)}


def danish_shares():
    """Deaths and exposure for each man, over 1988 to 1992."""
    frame = jm.read("example:denmark").sel(sex="male", year="1988-1992").to_frame()
    counts = frame.groupby("age")[["deaths", "exposure"]].sum()
    return counts / counts["exposure"].sum()


def siler(x):
    return 0.9 * np.exp(-5 * x) + 0.004 + 1e-4 * 1.09**x


def alive(x):
    return np.exp(-quad(siler, 0, x)[0])


@pytest.fixture(scope="module")
def small():
    """Forty populations of 25,000, and the rates that they were drawn from."""
    shares = danish_shares()[:99]
    deaths = np.random.default_rng(0).poisson(25_000 * shares["deaths"], (40, 99))
    fits = jm.fit(jm.from_arrays(AGE, deaths=deaths, exposure=25_000 * shares["exposure"]))
    return fits, np.tile((shares["deaths"] / shares["exposure"])[1:], 40)


@pytest.mark.slow
def test_the_default_band_covers_and_the_old_one_keeps_its_name(small):
    fits, truth = small
    coverage = {}
    for form in ("auto", "scaled"):
        band = fits.predict(AGE[1:] + 0.5, uncertainty=form)
        covered = (band["hazard_lower"] < truth) & (truth < band["hazard_upper"])
        coverage[band["uncertainty"][0]] = covered.mean()
    assert coverage["selection"] > 0.93 > coverage["scaled"]
    assert set(fits.life_expectancy()["uncertainty"]) == {"selection"}
    assert set(fits.intervals()["uncertainty"]) == {"scaled"}


def test_the_curve_does_not_plunge_where_nobody_died(small):
    fits, truth = small
    assert np.abs(np.log(fits.hazard(AGE[1:] + 0.5).ravel() / truth)).max() < np.log(20)
    assert (fits.to_frame()["prior_deaths"] > 0).all()


@pytest.mark.slow
def test_mice_in_weeks_are_not_given_human_old_age():
    weeks = np.arange(20, 119)
    rates = 0.002 * np.exp(0.03 * (weeks - 20))
    exposure = 200 * np.exp(-np.cumsum(rates))
    fit = jm.fit(jm.from_arrays(weeks, deaths=rates * exposure, exposure=exposure))
    assert fit.hazard(weeks + 0.5) == pytest.approx(rates, rel=0.1)


def test_a_prior_does_not_make_the_test_reject(small):
    first = small[0].trace().query("n_knots >= 1")
    assert (first["chi2"] < 2 * first["chi2_df"]).all()


def test_the_deviance_is_that_of_the_real_deaths(small):
    table = small[0][0].residuals()
    ratio = np.maximum(table["deaths"], 1) / table["expected"]
    deviance = 2 * np.sum(table["deaths"] * np.log(ratio) - table["deaths"] + table["expected"])
    assert small[0].to_frame()["deviance"][0] == pytest.approx(deviance)


def test_a_fit_of_format_1_keeps_its_bands_and_offers_the_new_ones():
    fits = kept("spline")
    assert "--uncertainty selection" in fits.notes[-1]
    old, new = (fits.predict([30], uncertainty=form) for form in ("auto", "selection"))
    assert set(old["uncertainty"]) == {"scaled"}
    assert (new["hazard_upper"] > old["hazard_upper"]).all()


@pytest.mark.slow
def test_tiny_areas_get_a_sane_expectancy():
    shares = danish_shares().groupby(np.searchsorted(ABRIDGED, np.arange(100), "right")).sum()
    truth = jm.table(jm.from_arrays(**CLASSES, **shares))["ex"][0]
    deaths = np.random.default_rng(0).poisson(800 * shares["deaths"], (100, len(shares)))
    deaths[0] = 4 * (ABRIDGED == 85)
    fits = jm.fit(jm.from_arrays(**CLASSES, deaths=deaths, exposure=800 * shares["exposure"]))
    found = fits.life_expectancy()
    assert found["estimate"].between(45, 100).all()
    assert np.mean((found["lower"] < truth) & (truth < found["upper"])) > 0.9


def test_a_rate_at_age_0_is_deaths_over_time_lived():
    rates = np.array([quad(siler, x, x + 1)[0] for x in AGE])
    mean, rates[0] = rates[0], (1 - alive(1)) / quad(alive, 0, 1)[0]
    data = jm.from_arrays(AGE, deaths=1e6 * rates, exposure=1e6)
    fit = jm.fit(data, "siler")
    assert fit.to_frame()["deviance"][0] < 1e-6
    assert -np.log(fit.survival(1)) == pytest.approx(mean, rel=1e-7)
    old = jm.fit(data, "siler", infant_rate="mean")
    assert -np.log(old.survival(1)) == pytest.approx(rates[0], rel=1e-3)


@pytest.mark.parametrize("model", ["heligman-pollard", "spline"])
def test_without_a_shape_for_the_first_year_the_human_rule_applies(model):
    """French males in 1900 had m0 = 0.2047, and so q0 = 0.1790."""
    q = 0.04 ** ((AGE + 0.02) ** 0.16) + 0.004 * np.exp(-8 * np.log((AGE + 1e-9) / 22) ** 2)
    rates = np.append(0.2047, np.log1p(q + 2e-4 * 1.09**AGE)[1:])
    data = jm.from_arrays(AGE, deaths=3e5 * rates, exposure=3e5, keys={"sex": "male"})
    table, observed = jm.fit(data, model).life_table().iloc[0], jm.table(data).iloc[0]
    assert table[["mx", "qx", "ax"]].tolist() == pytest.approx([0.2047, 0.1790, 0.2991], abs=3e-4)
    assert table["ex"] == pytest.approx(observed["ex"], abs=0.05)


def test_the_p_spline_follows_infancy_and_scipy_gives_its_curve():
    shares = danish_shares()[:99]
    fit = jm.fit(jm.from_arrays(AGE, **(1e8 * shares)), "p-spline")
    ratios = fit.residuals().eval("fitted / observed")
    assert ratios[:3].tolist() == pytest.approx([1, 1, 1], abs=0.05)
    *coefficients, infant = fit.params.values()
    x, knots = np.array([0.1, 0.9, 1.5, 60]), np.sqrt(99) / 22 * np.arange(-3, 26)
    log_mu = BSpline(knots, coefficients, 3)(np.sqrt(x)) + infant * np.maximum(1 - x, 0) ** 2
    assert fit.hazard(x) == pytest.approx(np.exp(log_mu))


def test_a_large_open_class_is_fitted_and_a_small_one_is_not():
    frame = jm.read("example:denmark").sel(sex="male", year=1990).between(40, 99).to_frame()
    for start, used in ((85, 46), (95, 55)):
        counts = frame.groupby(np.minimum(frame["age"], start))[["deaths", "exposure"]].sum()
        data = jm.from_arrays(counts.index, **counts, width=np.diff(counts.index, append=np.inf))
        assert jm.fit(data, "gompertz").to_frame()["n_cells"][0] == used
        assert jm.fit(data, "gompertz", open_class=False).to_frame()["n_cells"][0] == start - 40


def test_an_expectancy_that_rests_on_extrapolation_says_so():
    found = jm.fit("example:denmark", "gompertz", ages=(40, 90))[0].life_expectancy([40, 88])
    assert found["extrapolated"].tolist() == [False, True]
    assert any("rests on extrapolation" in note for note in found.attrs["notes"])


def test_a_splines_tail_rises_and_levels_off():
    rates = 0.01 * np.exp(0.1 * np.minimum(AGE[40:] - 60, 30) - 0.05 * np.maximum(AGE[40:] - 90, 0))
    fit = jm.fit(jm.from_arrays(AGE[40:], deaths=1e5 * rates, exposure=1e5), jm.Spline([85, 90]))
    with warnings.catch_warnings(action="ignore", category=jm.ExtrapolationWarning):
        hazard = fit.hazard([99, 109, 200, 300])
    assert np.log(hazard[1] / hazard[0]) == pytest.approx(0.4)
    assert 0.95 < hazard[2] == hazard[3] <= 1
    assert "outside 0.2 to 2" in fit.message and not fit.to_frame()["usable"][0]


def test_rates_with_zeros_are_not_fitted_too_high():
    shares = danish_shares()[:91]
    exposure = 20_000 * shares["exposure"].to_numpy()
    deaths = np.random.default_rng(0).poisson(20_000 * shares["deaths"], (30, 91))
    rates = np.vstack([deaths / exposure, shares["deaths"] / shares["exposure"]])[:, 30:]
    fits = jm.fit(jm.from_arrays(AGE[30:91], mx=rates), "makeham")
    assert fits.to_frame()["method"].tolist() == ["quasi-poisson"] * 30 + ["log"]
    left = fits.life_expectancy()["estimate"]
    assert left[:30].mean() == pytest.approx(left[30], abs=0.4)
    assert jm.fit(fits[30].data, "makeham").params == fits[30].params


def test_a_fit_on_a_bound_reads_as_usable():
    fits = kept("sum")
    assert (fits.status, fits.to_frame()["usable"][0]) == ("at_bound", True)
    assert "The fit is usable." in repr(fits)
    assert "2 of 3 fits are usable; 1 failed." in repr(kept("siler"))


def test_a_selection_drops_the_notes_on_other_curves(tmp_path):
    rows = [f"{year},{age},{'.' if year == 1 else 5},100" for year in (1, 2) for age in (60, 61)]
    (tmp_path / "a.csv").write_text("\n".join(["year,age,deaths,exposure", *rows, "1,62,3,0"]))
    data = jm.read(tmp_path / "a.csv")
    assert len(data.sel(year=1).notes) == 2
    assert data.sel(year=2).notes == ()
