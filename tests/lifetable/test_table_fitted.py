"""Tables and measures of a fit, against Gompertz's closed forms and SciPy's quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxmort as jm


@pytest.fixture(scope="module")
def fits():
    return jm.fit(jm.read("example:denmark").sel(year=2012), "gompertz", ages=(60, 90))


def survival(point, age, years):
    level, t = np.exp(point[0]), point[1]
    return np.exp(-level * np.exp(t * age) * np.expm1(t * np.asarray(years)) / t)


def point_of(fits):
    return np.log(list(fits.params.values()))


def discounted(point, age, interest=0.0, term=100):
    return quad(lambda t: survival(point, age, t) / (1 + interest) ** t, 0, term, epsabs=1e-12)[0]


def paid(point, age, dates):
    return survival(point, age, dates) @ 1.03**-dates


MEASURES = {
    "expectancy": (lambda f, **o: f.life_expectancy(65.5, **o), lambda p: discounted(p, 65.5)),
    "survival": (
        lambda f, **o: f.survival_probability(65, years=12.5, **o),
        lambda p: survival(p, 65, 12.5),
    ),
    "due": (
        lambda f, **o: f.annuity(65, interest=0.03, **o),
        lambda p: paid(p, 65, np.arange(100.0)),
    ),
    "immediate": (
        lambda f, **o: f.annuity(65.25, interest=0.03, term=10, timing="immediate", **o),
        lambda p: paid(p, 65.25, np.arange(1.0, 11)),
    ),
    "continuous": (
        lambda f, **o: f.annuity(65, interest=0.03, term=7.5, timing="continuous", **o),
        lambda p: discounted(p, 65, 0.03, 7.5),
    ),
    "mode": (lambda f, **o: f.modal_age(**o), lambda p: (np.log(p[1]) - p[0]) / p[1]),
}


@pytest.mark.parametrize("name", MEASURES)
def test_each_measure_and_its_standard_error(fits, name):
    (measure, exact), male = MEASURES[name], fits.sel(sex="male")
    row, point = measure(fits, uncertainty="plain").iloc[1], point_of(male)
    age, exposure = male.data.columns["age"], male.data.columns["exposure"]

    def slopes(function):
        steps = np.diag([1e-4, 1e-6])
        return np.array(
            [(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps]
        )

    def expected(at):
        return -exposure * np.log(survival(at, age, 1))

    information = slopes(expected) / expected(point) @ slopes(expected).T
    error = np.sqrt(slopes(exact) @ np.linalg.solve(information, slopes(exact)))
    assert row["estimate"] == pytest.approx(exact(point), rel=1e-8)
    assert row["se"] == pytest.approx(error, rel=1e-4)
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * error, rel=1e-3)
    assert measure(fits).iloc[1]["se"] > row["se"]  # these deaths are overdispersed


def test_the_table_is_the_curves_own(fits):
    male = fits.sel(sex="male")
    table, point = male.life_table(ages=(50, 110), classes=5, radix=1), point_of(male)
    assert table["lx"].to_numpy() == pytest.approx(survival(point, 50, table["age"] - 50), 1e-9)
    assert table["ex"].tolist() == pytest.approx([discounted(point, x) for x in table["age"]], 1e-6)
    assert table["mu"].to_numpy() == pytest.approx(np.exp(point[0] + point[1] * table["age"]))
    assert sum("extrapolated" in note for note in table.attrs["notes"]) == 2


def test_where_the_hazard_is_huge_life_lasts_about_its_inverse(fits):
    assert fits.life_expectancy(200)["estimate"].to_numpy() == pytest.approx(
        1 / fits.hazard(200), rel=0.1
    )


def test_by_default_the_fitted_ages(fits):
    table = jm.table(jm.read("example:denmark").sel(year=2012), "gompertz", ages=(60, 90))
    assert table.equals(fits.life_table())
    assert table["age"].tolist() == [*range(60, 91)] * 2
    first = table["ex"][table["age"] == 60].to_numpy()
    assert fits.life_expectancy()["estimate"].to_numpy() == pytest.approx(first)


def test_a_curve_that_cannot_be_fitted_has_an_empty_table(fits):
    columns = fits[0].data.columns
    deaths = np.outer([0, 1], columns["deaths"])
    both = jm.fit(
        jm.from_arrays(columns["age"], deaths=deaths, exposure=columns["exposure"]), "gompertz"
    )
    expectation = both.life_table()["ex"].to_numpy().reshape(2, -1)
    assert np.isnan(expectation[0]).all()
    assert expectation[1] == pytest.approx(fits[0].life_table()["ex"].to_numpy())


def test_lives_without_end_are_nan_with_a_warning(fits):
    falling = jm.fit(fits[0].data, "gompertz", fix={"c": 0.9})
    with pytest.warns(jm.ExtrapolationWarning, match="without end"):
        assert falling.life_expectancy()["estimate"].isna().all()
    assert falling.modal_age()["estimate"].isna().all()


@pytest.mark.parametrize(
    "options",
    [
        {"interest": 3},
        {"interest": 0, "term": 1e9},
        {"interest": 0, "term": 2.5},
        {"interest": 0, "timing": "late"},
    ],
)
def test_bad_annuities(fits, options):
    with pytest.raises(jm.InputError):
        fits.annuity(65, **options)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["spline", "p-spline", "heligman-pollard"])
def test_five_year_data_graduate_to_single_ages(model):
    single = jm.read("example:denmark").sel(sex="male", year=1990)
    starts = np.array([0, 1, *range(5, 96, 5)])
    counts = {n: np.add.reduceat(single.columns[n], starts) for n in ("deaths", "exposure")}
    grouped = jm.from_arrays(starts, **counts, width=np.diff(starts, append=np.inf))
    graduated, observed = jm.table(grouped, model), jm.table(single)
    assert graduated["age"].tolist() == list(range(96))
    assert graduated["ex"][0] == pytest.approx(observed["ex"][0], abs=0.15)
    assert np.abs(np.log(graduated["mx"] / observed["mx"])[50:90]).mean() < 0.05


@pytest.mark.filterwarnings("ignore::jaxmort.ExtrapolationWarning")
def test_curves_with_other_ranges_give_in_a_batch_what_they_give_alone():
    random = np.random.default_rng(3)
    entry = np.array([[50.2], [50.2], [61.0]])
    lives = jm.from_arrays(
        entry=entry, exit=entry + random.weibull(3, (3, 200)) * [[30], [4], [20]]
    )
    fits = jm.fit(lives, "gompertz")
    for use in (
        lambda some: some.life_expectancy(),
        lambda some: some.life_expectancy([55, 70]),
        lambda some: some.life_table(),
        lambda some: some.residuals(),
        lambda some: some.life_table(ages=(55, 80)),
    ):
        alone = pd.concat([use(fits[curve]) for curve in range(3)], ignore_index=True)
        pd.testing.assert_frame_equal(use(fits), alone, rtol=1e-9)
    marked = fits.life_expectancy([55, 70])["extrapolated"].tolist()
    assert marked == [False, False, False, True, True, False]
