"""The laws on real populations, against optima found with other software."""

import numpy as np
import pandas as pd
import pytest
from law_formulas import FORMULAS

import jaxmort as jm
from jaxmort.models.catalogue import resolve

OPTIMAL = ("converged", "at_bound")

# The least `relative` loss at ages 0-90, found with SciPy: all, white and black; males first.
US_2014 = {
    "heligman-pollard": (1.358112, 0.718566, 1.336572, 0.754359, 2.134583, 0.672164),
    "heligman-pollard-2": (1.357863, 0.718334, 1.33625, 0.754102, 2.134165, 0.671238),
    "heligman-pollard-3": (1.350437, 0.594643, 1.334247, 0.611129, 1.438921, 0.663195),
    "heligman-pollard-4": (0.877294, 0.712475, 0.912893, 0.750489, 0.534654, 0.478167),
    "carriere": (0.864287, 0.563681, 0.840648, 0.576534, 1.523803, 0.661539),
}
RANDOM_STARTS = {
    "heligman-pollard": {"B": (1e-4, 1), "C": (0.05, 0.9), "E": (0.5, 90), "F": (10, 40)},
    "carriere": {"m1": (0.01, 3), "sigma1": (0.1, 30), "m2": (11, 39), "sigma2": (1, 30)},
    "carriere-2": {"m1": (0.01, 3), "sigma1": (0.1, 30), "m2": (11, 39), "sigma2": (1, 30)},
    "rogers-planck": {"b2": (0.005, 0.5), "c2": (0.2, 3), "m2": (10, 40)},
}
QUICK = ("carriere",)


@pytest.fixture(scope="module")
def hmd(shared):
    return jm.read(shared / "data/hmd")


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in US_2014]
)
def test_us_2014_optima(name):
    fits = jm.fit("example:us-2014", name, ages=(0, 90), method="relative")
    tables = [(race, sex) for race in ("all", "white", "black") for sex in ("male", "female")]
    for (race, sex), best in zip(tables, US_2014[name], strict=True):
        one = fits.sel(race=race, sex=sex)
        q = -np.expm1(-FORMULAS[name].integrals(np.arange(92.0), one.params))
        loss = np.sum((1 - q / one.data.to_frame().qx) ** 2)
        assert one.status in OPTIMAL
        assert loss <= best + 1e-6
        assert one.to_frame().objective[0] == pytest.approx(loss, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", US_2014)
def test_all_nine_us_tables_are_fitted(shared, name):
    tables = shared / "data/formats/nchs/nchs_2014_nine_tables.csv"
    fits = jm.fit(tables, name, ages=(0, 90), method="relative")
    assert len(fits) == 9
    assert np.isin(fits.status, OPTIMAL).all()


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("heligman-pollard", 0.99),
        pytest.param("siler", 0.99, marks=pytest.mark.slow),
        pytest.param("carriere", 0.95, marks=pytest.mark.slow),
    ],
)
def test_best_known_deviance_is_reached(shared, hmd, name, share):
    best = pd.read_csv(shared / "reference/law_optima.csv").query("model == @name")
    best = best.merge(pd.DataFrame(dict(hmd.keys)).reset_index())
    curves = hmd.take(best["index"].to_numpy())
    found = jm.fit(curves, name, ages=(0, 100), infant_rate="mean").to_frame()
    reached = found.deviance.to_numpy() <= best.deviance.to_numpy() + 0.1
    print(name, reached.sum(), "of", len(reached))
    assert len(reached) == 196
    assert reached.mean() >= share


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "share"),
    [("heligman-pollard", 0.99), ("carriere", 0.95), ("carriere-2", 0.99), ("rogers-planck", 0.99)],
)
def test_random_starts_find_nothing_better(hmd, name, share):
    rng = np.random.default_rng(2024)
    sample = hmd.take(np.sort(rng.choice(len(hmd), 500, replace=False)))

    def deviance(**start):
        return (
            jm.fit(sample, name, ages=resolve(name).ages, start=start).to_frame().deviance.dropna()
        )

    def drawn():
        ranges = RANDOM_STARTS[name].items()
        return {each: np.exp(rng.uniform(*np.log(ends))) for each, ends in ranges}

    reached = deviance() <= np.min([deviance(**drawn()) for _ in range(32)], axis=0) + 0.1
    print(name, reached.sum(), "of", len(reached))
    assert reached.mean() >= share


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMULAS)
def test_law_fits_every_population(hmd, name):
    status = jm.fit(hmd, name, ages=resolve(name).ages).status
    share = np.isin(status[~np.isin(status, ("no_data", "no_deaths"))], OPTIMAL).mean()
    print(name, f"{share:.4f}")
    assert share >= 0.999


@pytest.mark.slow
def test_a_plateau_ends_at_its_limit_though_another_parameter_is_on_a_bound(hmd):
    fit = jm.fit(hmd.sel(population="NZL_MA", sex="female", year=1952), "carriere", ages=(0, 100))
    assert fit.params["lam"] == 0
    assert fit.params["sigma1"] == pytest.approx(fit.params["m1"] / 3, rel=0.01)
    assert np.isfinite(fit.se["phi1"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ages", "tolerance"),
    [
        ("heligman-pollard", (0, 99), 0.03),
        ("siler", (0, 99), 0.03),
        ("carriere", (0, 99), 0.03),
        ("makeham", (30, 89), 0.01),
        # Within a class, a population that grows by 4% a year is younger than the stationary one
        # assumed, by 0.08 years. That alone is 1% of this hazard.
        ("kannisto", (80, 109), 0.02),
    ],
)
def test_five_year_classes_give_nearly_the_same_curve(shared, hmd, name, ages, tolerance):
    abridged = jm.read(shared / "data/formats/hmd/ITA.Deaths_5x1.txt").sel(year="1950-2014")
    single = hmd.sel(population="ITA", year="1950-2014")
    edges = np.arange(ages[0], min(ages[1], 99) + 2.0)
    coarse, fine = (
        np.diff(np.log(jm.fit(data, name, ages=ages).survival(edges, since=ages[0])))
        for data in (abridged, single)
    )
    gap = np.abs(coarse / fine - 1)
    print(name, f"mean gap {gap.mean():.4f}, in the worst curve {gap.mean(axis=1).max():.4f}")
    assert np.quantile(np.median(gap, axis=1), 0.9) < tolerance
