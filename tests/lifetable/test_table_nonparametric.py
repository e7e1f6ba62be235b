"""Kaplan-Meier, Nelson-Aalen, and lifetimes as deaths and exposures."""

import numpy as np
import pytest
from scipy import stats

import jaxmort as jm


@pytest.fixture(scope="module")
def lives():
    random = np.random.default_rng(0)
    entry = random.integers(0, 20, 200) / 2
    exit = entry + random.integers(1, 30, 200) / 2
    died, weight = 1.0 * (random.random(200) < 0.7), random.uniform(0.5, 2, 200)
    return {"entry": entry, "exit": exit, "died": died, "weight": weight}


def test_kaplan_meier_and_its_limits_are_scipys(lives):
    exit, died = lives["exit"], lives["died"]
    found = jm.empirical(jm.from_arrays(exit=exit, died=died)).iloc[:-1]
    survival = stats.ecdf(stats.CensoredData.right_censored(exit, died == 0)).sf
    with pytest.warns(RuntimeWarning):  # where survival is 0 or 1
        limits = survival.confidence_interval(0.95, method="log-log")
    for name, expected in zip(("", "_lower", "_upper"), (survival, *limits), strict=True):
        assert found[f"survival{name}"].to_numpy() == pytest.approx(expected.evaluate(found["age"]))


def test_late_entry_and_weights_against_the_definition(lives):
    entry, exit, died, weight = lives.values()
    found = jm.empirical(jm.from_arrays(**lives))
    at = np.unique(exit[died == 1])[:, None]
    shares = ((exit == at) * died) @ weight / (((entry < at) & (exit >= at)) @ weight)
    assert found["age"].tolist() == at.ravel().tolist()
    assert found["survival"].to_numpy() == pytest.approx(np.cumprod(1 - shares), abs=1e-12)
    assert found["cumulative_hazard"].to_numpy() == pytest.approx(np.cumsum(shares))


def test_a_cohorts_empirical_distribution():
    found, deaths = (
        jm.empirical("example:kimball-mice"),
        jm.read("example:kimball-mice").columns["deaths"],
    )
    assert found["distribution"].to_numpy() == pytest.approx(np.cumsum(deaths) / 208)
    assert found["hazard"][0] == pytest.approx(-np.log(205 / 208) / 50)


@pytest.mark.parametrize("classes", [None, 5, "abridged", [2, 7.5, 12]])
def test_deaths_and_exposures_against_the_definition(lives, classes):
    entry, exit, died, weight = lives.values()
    group = np.arange(200) % 2
    counts = jm.tabulate(jm.from_arrays(**lives, keys={"group": group}), classes).to_frame()
    start, end = counts[["age"]].to_numpy(), (counts["age"] + counts["width"]).to_numpy()[:, None]
    own = counts[["group"]].to_numpy() == group
    time = np.maximum(np.minimum(exit, end) - np.maximum(entry, start), 0)
    assert counts["exposure"].to_numpy() == pytest.approx(own * time @ weight)
    deaths = own * (start < exit) * (exit <= end) * died @ weight
    assert counts["deaths"].to_numpy() == pytest.approx(deaths)
    assert deaths.sum() == pytest.approx((died * (exit > start.min())) @ weight)


def test_the_table_of_a_complete_sample_gives_about_its_mean():
    mice = jm.read("example:hoel-mice")
    assert jm.table(mice)["ex"][0] == pytest.approx(mice.columns["exit"].mean(), rel=0.01)


def test_refusals():
    with pytest.raises(jm.InputError, match="Only individual lifetimes"):
        jm.tabulate("example:elt12")


def test_deaths_at_time_zero_count():
    lives = jm.from_arrays(exit=[0, 0, 0, 1, 2, 3, 4, 5, 6, 8], died=[1, 1, 1, 1, 0, 1, 1, 0, 1, 1])
    assert jm.empirical(lives)["survival"][:2].tolist() == pytest.approx([0.7, 0.6])
    assert jm.tabulate(lives.between(0, 8)).columns["deaths"].sum() == 8
    constant = jm.fit(lives, jm.law(lambda x, a=0.1: a + 0 * x))
    assert constant.to_frame()["loglik"][0] == pytest.approx(8 * np.log(8 / 29) - 8, abs=0.01)
    assert any("age 0 exactly" in note for note in constant.notes)


def test_times_that_differ_by_rounding_are_ties():
    entry, duration = np.random.default_rng(0).integers(1, 40, (2, 300))
    exact = jm.from_arrays(entry=entry / 12, exit=(entry + duration) / 12)
    rough = jm.from_arrays(entry=entry * (1 / 12), exit=entry / 12 + duration / 12)
    assert jm.empirical(rough).to_numpy() == pytest.approx(
        jm.empirical(exact).to_numpy(), nan_ok=True
    )
    assert len(jm.from_arrays(entry=[0.3, 0], exit=[0.1 + 0.2, 1]).columns["exit"]) == 1
