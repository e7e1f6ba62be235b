"""The knot search against optima found by a separate brute-force search."""

import numpy as np
import pandas as pd
import pytest
from samples import class_integrals, log_spline, poisson_deviance

import jaxmort as jm

MONGOLIA = [30318.509, 26622.055, 16607.406, 4283.417, 2953.698, 2142.88, 1541.652, 1371.624]


@pytest.fixture(scope="module")
def danish():
    years = jm.read("example:denmark").sel(year=range(1974, 2013, 4))
    return jm.fit(years, jm.Spline(max_knots=7, prior_deaths=0), ages=(0, 98), infant_rate="mean")


@pytest.mark.slow
def test_mongolia_reaches_every_known_optimum_and_is_rejected():
    fits = jm.fit("example:mongolia")
    trace = fits.trace()
    assert np.all(trace["deviance"][:8] <= np.array(MONGOLIA) + 0.01)
    assert np.all(trace["chi2_p"] < 1e-10)
    assert fits.to_frame()["selection"][0] == "none_accepted"
    assert "rejects every number of knots" in fits.message


def test_mongolia_with_four_knots():
    fits = jm.fit("example:mongolia", jm.Spline(knots=4))
    assert fits.status == "converged"
    assert fits.to_frame()["deviance"][0] <= 2953.70
    assert fits.knots == pytest.approx([11.010, 29.001, 31.583, 63.764], abs=0.01)


def test_reported_parameters_give_the_deviance_in_scipy(danish):
    for one, deviance in zip(danish, danish.to_frame()["deviance"], strict=True):
        coefficients = [value for name, value in one.params.items() if name.startswith("coef")]
        spline, data = log_spline(coefficients, one.knots, 0, 99), one.data.columns
        rates = class_integrals(lambda x, s=spline: np.exp(s(x)), data["age"])
        again = poisson_deviance(data["deaths"], data["exposure"] * rates)
        assert again == pytest.approx(deviance, abs=1e-3)
        assert np.diff([0, *one.knots, 99]).min() >= 1 - 1e-9


def test_the_procedure_stops_at_the_first_acceptance(danish):
    frame = danish.to_frame().set_index(["sex", "year"])
    assert set(frame["selection"]) == {"accepted", "none_accepted"}
    for key, trace in danish.trace().groupby(["sex", "year"]):
        assert trace["n_knots"].tolist() == list(range(len(trace)))
        assert np.all(np.diff(trace["deviance"]) <= 1e-6)
        assert np.all(trace["chi2_p"][:-1] < 0.05)
        accepted = trace["chi2_p"].iloc[-1] >= 0.05
        assert frame["selection"][key] == ("accepted" if accepted else "none_accepted")
        adjusted = trace["deviance"] / trace["dispersion"].iloc[-1] + np.log(99) * trace["n_params"]
        assert frame["n_knots"][key] == (len(trace) - 1 if accepted else np.argmin(adjusted))


def test_a_curve_is_the_same_alone_as_in_a_batch(danish):
    for one in danish[[0, 7, 19]]:
        alone = jm.fit(one.data, danish.model, infant_rate="mean")
        pd.testing.assert_frame_equal(alone.to_frame(), one.to_frame(), check_exact=True)


@pytest.mark.parametrize("rule", ["aic", "bic"])
def test_criteria_choose_their_lowest(danish, rule):
    trace = jm.fit(danish[0].data, jm.Spline(select=rule)).trace()
    assert len(trace) == 9
    assert trace["chosen"].idxmax() == trace[rule].idxmin()


def test_a_laxer_level_stops_sooner(danish):
    lax = jm.fit(danish.data, jm.Spline(level=1e-12)).to_frame()
    assert np.all(lax["chi2_p"] >= 1e-12)
    assert lax["n_knots"].mean() < danish.to_frame()["n_knots"].mean()


@pytest.mark.slow
def test_a_knot_goes_near_an_open_class_that_asks_for_one():
    rows = jm.read("example:denmark").sel(sex="female", year=1995).to_frame()
    classes = rows.groupby(np.minimum(rows["age"], 80))[["deaths", "exposure"]].sum()
    data = jm.read(classes.reset_index(drop=True).assign(age=[*map(str, range(80)), "80+"]))
    free, given = (jm.fit(data, jm.Spline(knots=knots)).to_frame() for knots in (3, [3, 41, 76]))
    assert free["objective"][0] <= given["objective"][0]


def test_the_reference_optima(shared):
    listed = pd.read_csv(shared / "reference/spline_optima.csv").dropna(subset="year")
    reached = []
    for (name, sex, year), rows in listed.groupby(["population", "sex", "year"], dropna=False):
        if name == "england_wales_males":
            data = jm.read(shared / "data/england_wales_males.csv")
        else:
            data = jm.read(shared / f"data/hmd/{name}.Deaths_1x1.txt").sel(sex=sex)
        curve = data.sel(year=year).between(0, 100)
        trace = jm.fit(curve, jm.Spline(select="aic"), infant_rate="mean").trace()
        reached += list(trace["deviance"].to_numpy()[rows["n_knots"]] <= rows["deviance"] + 0.5)
    print(f"{sum(reached)} of {len(reached)} reached")
    assert len(reached) == 37
    assert np.mean(reached) >= 0.9


@pytest.mark.slow
def test_every_hmd_curve(shared):
    fits = jm.fit(jm.read(shared / "data/hmd").sel(sex="female,male"))
    frame = fits.to_frame()
    print(frame["status"].value_counts(), frame["selection"].value_counts())
    empty = frame[frame["status"] == "no_data"]
    assert len(frame) == 3126
    assert set(zip(empty["population"], empty["year"], strict=True)) == {
        ("BEL", year) for year in range(1914, 1919)
    }
    fitted = frame[frame["status"].isin(["converged", "at_bound", "not_identified"])]
    assert len(fitted) >= 0.995 * (len(frame) - len(empty))
    assert fitted[["deviance", "aic", "chi2", "chi2_p", "coef_1"]].notna().all(axis=None)
    # With a prior it is the objective that never rises, and not the deviance.
    plain = fits[np.flatnonzero(frame["prior_deaths"] == 0)].trace()
    assert plain.groupby(["population", "sex", "year"])["deviance"].diff().max() <= 1e-6
