"""The modified chi-square test: its value, its size and its power."""

import numpy as np
import pytest
from samples import KINDS, denmark, draw, gompertz, makeham_rates, two_knots

import jaxmort as jm


def test_the_statistics_equal_their_definitions():
    age, deaths, exposure = denmark()
    edges = np.arange(50, 90, 10)
    fits = jm.fit(jm.from_arrays(age, deaths=deaths, exposure=exposure), "gompertz", cells=edges)
    expected = exposure * makeham_rates(0, fits.params["b"], fits.params["c"], age)
    slopes = expected[:, None] * np.column_stack([np.ones_like(age), age])
    pool = np.searchsorted(edges, age, side="right") == np.arange(5)[:, None]
    r, v, b = pool @ (deaths - expected), np.diag(pool @ expected), pool @ slopes
    sigma = v - b @ np.linalg.solve(slopes.T @ (slopes / expected[:, None]), b.T)
    pearson, score = r @ np.linalg.solve(v, r), b.T @ np.linalg.solve(v, r)
    row = fits.to_frame().iloc[0]
    assert row["chi2"] == pytest.approx(r @ np.linalg.pinv(sigma, 1e-9) @ r, rel=1e-6)
    assert row["pearson"] == pytest.approx(pearson, rel=1e-8)
    dn = pearson - score @ np.linalg.solve(b.T @ np.linalg.solve(v, b), score)
    assert row["dn"] == pytest.approx(dn, rel=1e-8)
    assert (row["chi2_df"], row["dn_df"], row["chi2_cells"]) == (4, 3, 5)


@pytest.mark.parametrize("joined", range(2, 9))
def test_the_directions_that_are_dropped_are_those_of_small_eigenvalues(joined):
    """Joining a few classes leaves variances on both sides of the threshold."""
    age, deaths, exposure = denmark()
    edges = age[joined:]
    fits = jm.fit(jm.from_arrays(age, deaths=deaths, exposure=exposure), "makeham", cells=edges)
    a, b, c = fits.params.values()
    expected, senescent = (exposure * makeham_rates(each, b, c, age) for each in (a, 0))
    slopes = np.column_stack([exposure, senescent, senescent * age])
    pool = np.searchsorted(edges, age, side="right") == np.arange(len(edges) + 1)[:, None]
    scaled = pool / np.sqrt(pool @ expected)[:, None]
    deviation = np.sqrt(expected)[:, None]
    loadings = scaled @ (deviation * np.linalg.qr(slopes / deviation)[0])
    variances, axes = np.linalg.eigh(np.eye(len(pool)) - loadings @ loadings.T)
    kept = variances > 1e-4
    terms = (scaled @ (deaths - expected) @ axes[:, kept]) ** 2 / variances[kept]
    row = fits.to_frame().iloc[0]
    assert row["chi2"] == pytest.approx(terms.sum(), rel=1e-6)
    assert row["chi2_df"] == len(terms)


def test_on_the_data_s_own_classes_it_is_pearson_s():
    frame = jm.fit("example:denmark", "gompertz", ages=(40, 90)).to_frame()
    assert frame["chi2"].to_numpy() == pytest.approx(frame["pearson"].to_numpy(), rel=1e-9)
    assert set(frame["chi2_df"]) == {49}


def test_sparse_cells_are_pooled():
    frame = jm.fit(draw(gompertz, "exposure", 50, 0, lives=40), "gompertz").to_frame()
    assert frame["chi2_cells"].between(6, 16).all()


def assert_size(fits):
    p = fits.to_frame()["chi2_p"]
    print(f"size {np.mean(p < 0.05):.4f}")
    assert p.notna().all()
    assert 0.035 <= np.mean(p < 0.05) <= 0.065


@pytest.mark.parametrize(
    "kind", [*KINDS[:3], *(pytest.param(k, marks=pytest.mark.slow) for k in KINDS[3:])]
)
def test_size_under_a_law(kind):
    assert_size(jm.fit(draw(gompertz, kind, 2000, 11), "gompertz"))


@pytest.mark.slow
def test_size_on_few_lifetimes():
    assert_size(jm.fit(draw(gompertz, "lifetimes", 2000, 11, lives=5000), "gompertz"))


@pytest.mark.slow
@pytest.mark.parametrize("cells", [None, 10])
def test_size_with_free_knots(cells):
    assert_size(jm.fit(draw(two_knots, "exposure", 2000, 12), jm.Spline(knots=2), cells=cells))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS[1:])
def test_size_with_free_knots_on_other_data(kind):
    lives = 20_000 if kind in KINDS[:3] else 9000
    assert_size(jm.fit(draw(two_knots, kind, 2000, 12, lives), jm.Spline(knots=2)))


def test_power_against_a_missing_knot():
    frame = jm.fit(draw(two_knots, "exposure", 200, 13, lives=1000), jm.Spline(knots=1)).to_frame()
    print(f"power {np.mean(frame['chi2_p'] < 0.05):.3f}")
    assert np.mean(frame["chi2_p"] < 0.05) > 0.8
