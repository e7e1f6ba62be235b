"""Contrasts and decompositions."""

import jax.numpy as jnp
import matplotlib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from scipy.stats import norm
from tables_by_hand import DANES, MEN, WOMEN, expectancy, horiuchi, rates_of

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.curves.measures import PresentValue
from jaxmort.explaining import decomposition

BY_SEX = DANES.sel(sex="male"), DANES.sel(sex="female")


@pytest.fixture
def unreconciled(monkeypatch):
    """The parts as the path gives them, so that their sum is a check."""
    monkeypatch.setattr(decomposition, "adding_up_to", lambda whole, parts: parts)


def abridged(data, starts):
    cells = data.to_frame()
    cells["age"] = np.array(starts)[np.searchsorted(starts, cells["age"], "right") - 1]
    sums = cells.groupby([*data.keys, "age"], as_index=False)[["deaths", "exposure"]].sum()
    return jm.read(sums, open_last=True)


def test_a_contrast_matches_keys_and_adds_the_variances():
    a, b = (jm.life_expectancy(side, 65) for side in BY_SEX)
    found = jm.contrast(BY_SEX[0], BY_SEX[1].take(np.arange(39)[::-1]), age=65, level=0.9)
    assert list(found)[:7] == ["year", "age", "estimate", "se", "lower", "upper", "p"]
    gap, se = b["estimate"] - a["estimate"], np.hypot(a["se"], b["se"])
    assert list(found["estimate"]) == pytest.approx(gap) and list(found["se"]) == pytest.approx(se)
    assert list(found["upper"]) == pytest.approx(gap + norm.ppf(0.95) * se)

    each = jm.contrast(MEN, DANES.sel(year=[2011, 2012]), age=65)
    assert each[["sex", "year"]].to_numpy().tolist()[2:] == [["male", 2011], ["male", 2012]]
    assert each["p"][2] == pytest.approx(2 * norm.cdf(-abs(each["estimate"][2] / each["se"][2])))
    assert each.iloc[3][["estimate", "p"]].tolist() == [0, 1] and each["se"][3] < 1e-8
    assert "36 curve(s) of a" in jm.contrast(BY_SEX[0], BY_SEX[1].sel(year="2010-2012")).notes[0]


def test_two_curves_of_one_regression_share_their_errors():
    fit = jm.fit(DANES.sel(year=2012), "gompertz", ages=(60, 95), covariates="sex")
    time, point = np.linspace(0, 70, 7001), np.array([*fit.params.values()])

    def gap(b, c, male):
        lost = b * c**65 * (c**time - 1) / np.log(c)
        return np.trapezoid(np.exp(-lost) - np.exp(-lost * np.exp(male)), time)

    steps = np.diag(1e-6 * point)
    slopes = np.array([gap(*point + step) - gap(*point - step) for step in steps]) / 2e-6 / point
    sides = fit.given(sex="male"), fit.given(sex="female")
    found = jm.contrast(*sides, age=65, uncertainty="plain").iloc[0]
    assert found["estimate"] == pytest.approx(gap(*point), rel=1e-6)
    assert found["se"] == pytest.approx(np.sqrt(slopes @ fit.covariance()[0] @ slopes), rel=1e-3)


def test_the_parts_are_horiuchis(unreconciled):
    a, b = DANES.sel(sex="male", year=1974), WOMEN
    found, whole = jm.decompose(a, b, a0="half"), jm.contrast(a, b, a0="half")["estimate"][0]
    assert list(found) == ["age", "estimate", "se", "lower", "upper"]
    by_hand = horiuchi(expectancy, rates_of(a), rates_of(b), steps=240)
    assert list(found["estimate"]) == pytest.approx(by_hand, abs=3e-7)
    assert found["estimate"].sum() == pytest.approx(whole, abs=1e-8)
    swapped = jm.decompose(b, a, a0="half")
    assert list(swapped["estimate"]) == pytest.approx(-found["estimate"], abs=1e-13)
    assert list(swapped["upper"]) == pytest.approx(-found["lower"], abs=1e-13)


def test_the_errors_of_the_parts_are_those_of_simulation():
    random, bands = np.random.default_rng(1), [0, 1, 40, 70, 85]

    def drawn(data):
        own = dict(data.columns)
        return jm.from_arrays(**own | {"deaths": random.poisson(own["deaths"], (1500, 100))})

    a = DANES.sel(sex="male", year=1974)
    truth = jm.decompose(a, WOMEN, classes=bands)
    found = jm.decompose(drawn(a), drawn(WOMEN), classes=bands)
    assert list(truth["se"]) == pytest.approx(found.groupby("age")["estimate"].std(), rel=0.06)
    covered = pd.Series(np.tile(truth["estimate"], 1500)).between(found["lower"], found["upper"])
    assert 0.94 < covered.mean() < 0.96


def test_counts_are_pooled_to_the_classes_of_the_other_side():
    starts = [0, 1, *range(5, 90, 5)]
    men, women = abridged(MEN, starts), abridged(WOMEN, starts)
    found = jm.decompose(MEN, women)
    pd.testing.assert_frame_equal(found.to_frame(), jm.decompose(men, women).to_frame())
    assert "1 curve(s) are pooled" in found.notes[0]
    assert not any("1/m" in note for note in found.notes)
    own = [jm.life_expectancy(side)["estimate"][0] for side in (men, women)]
    assert found["estimate"].sum() == pytest.approx(own[1] - own[0], abs=1e-8)
    assert jm.contrast(women, WOMEN)["estimate"][0] == pytest.approx(0, abs=1e-10)


def test_only_curves_whose_partners_are_wider_are_pooled():
    starts, years = [0, 1, *range(5, 90, 5)], BY_SEX[1].sel(year=[2011, 2012])
    parts = [abridged(years.sel(year=2011), starts), WOMEN]
    mixed = jm.read(pd.concat([part.to_frame() for part in parts]))
    assert list(jm.contrast(years, mixed)["estimate"]) == pytest.approx([0, 0], abs=1e-10)
    one_for_both = jm.contrast(MEN, mixed)
    assert set(one_for_both["value_a"]) == {jm.life_expectancy(MEN)["estimate"][0]}
    assert any("85+ is taken to live 1/m" in note for note in one_for_both.notes)


def test_a_table_of_rates_keeps_its_classes(unreconciled):
    starts = [0, 1, *range(5, 90, 5)]
    coarse = jm.table(WOMEN, classes=starts)
    found = jm.decompose(MEN, coarse)
    assert list(found["age"]) == starts
    gap = coarse["ex"][0] - jm.life_expectancy(MEN)["estimate"][0]
    assert found["estimate"].sum() == pytest.approx(gap, abs=1e-6)

    standard = jm.read("example:us-2014").sel(race="all", sex="male")
    against = jm.contrast(standard, MEN)
    assert against["se"][0] == jm.life_expectancy(MEN)["se"][0]
    assert "taken as exact" in against.notes[-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jm.decompose(MEN, abridged(WOMEN, [0, 5, 50]), classes=[0, 7]), "cannot be split"),
        (
            lambda: jm.decompose(abridged(MEN, [0, 3, 70]), abridged(WOMEN, [0, 5, 50])),
            "no edge in common",
        ),
        (lambda: jm.contrast(MEN, WOMEN.between(60, 99), age=0), "no rates below age 60"),
        (lambda: jm.contrast(BY_SEX[0], DANES.sel(year=2012)), "cannot be matched"),
        (
            lambda: jm.contrast(DANES.sel(year="1974-1976"), DANES.sel(year="2010-2012")),
            "same sex, year",
        ),
        (lambda: jm.contrast(MEN, WOMEN, "median"), "no measure 'median'"),
        (lambda: jm.contrast(MEN, WOMEN, "annuity"), "needs interest"),
        (lambda: jm.contrast(MEN, WOMEN, "gini", until=80), "takes no until"),
        (lambda: jm.contrast(MEN, WOMEN, cohort=True), "Only a forecast"),
        (lambda: jm.decompose(MEN, WOMEN, age=[0, 65]), "one age"),
        (lambda: jm.decompose(MEN, WOMEN, over="cause"), "no key 'cause'"),
        (lambda: jm.decompose(MEN, WOMEN, lambda curve: curve.hazard([1, 2])), "one number"),
        (lambda: jm.decompose(MEN, WOMEN, lambda curve: curve.params), "no parameters"),
    ],
)
def test_what_cannot_be_compared_is_refused(call, message):
    with pytest.raises(jm.InputError, match=message):
        call()


def test_a_function_of_ones_own(unreconciled):
    def own(curve):
        return curve.survival(80, since=60) * jnp.log(curve.hazard(70.0))

    def by_hand(m):
        return np.prod(1 - m[:, 60:80] / (1 + m[:, 60:80] / 2), axis=1) * np.log(m[:, 70])

    found, parts = jm.decompose(MEN, WOMEN, own), horiuchi(by_hand, rates_of(MEN), rates_of(WOMEN))
    assert list(found["estimate"]) == pytest.approx(parts[60:], abs=1e-5)


def test_the_same_population_keeps_its_paths_and_others_follow_their_past():
    future = jm.forecast(DANES.between(50, 98).sel(year="1980-2012"), 10, paths=400)
    men, women = (future.sel(sex=sex, year=2022) for sex in ("male", "female"))
    own = [side.life_expectancy().iloc[0] for side in (men, women)]
    assert jm.contrast(men, men)["se"][0] == 0
    standard = jm.read("example:us-2014").sel(race="all", sex="male")
    against = jm.contrast(standard, men).iloc[0]
    assert against["se"] == pytest.approx(own[0]["se"], rel=1e-4)
    gap, swapped = jm.contrast(men, women).iloc[0], jm.contrast(women, men).iloc[0]
    assert gap["estimate"] == pytest.approx(own[1]["estimate"] - own[0]["estimate"])
    assert 0.2 < gap["se"] / np.hypot(own[0]["se"], own[1]["se"]) < 0.7
    assert gap["lower"] == pytest.approx(-swapped["upper"])


def test_plots_files_and_the_command(tmp_path, monkeypatch):
    matplotlib.use("agg")
    gaps = jm.contrast(*BY_SEX)
    assert list(gaps.plot().lines[1].get_ydata()) == list(gaps["estimate"])
    names = [each.get_text() for each in gaps.plot("ranked").get_yticklabels()]
    assert names == list(map(str, gaps.sort_values("estimate", ascending=False)["year"]))
    parts = jm.decompose(*BY_SEX, classes=20).sel(year=[1974, 2012])
    first, second = parts.plot()
    assert [bar.get_height() for bar in second.patches] == list(parts["estimate"][5:])
    assert first.get_shared_y_axes().joined(first, second)
    pyplot.close("all")

    monkeypatch.chdir(tmp_path)
    flags = "--between sex=male,female --where year=1974,2012 --classes 20 --save p.jaxmort"
    done = CliRunner().invoke(
        main, f"decompose example:denmark {flags} --report p.html --out p.csv"
    )
    assert done.exit_code == 0 and "sex=female less sex=male" in (tmp_path / "p.html").read_text()
    pd.testing.assert_frame_equal(jm.load("p.jaxmort").to_frame(), parts.to_frame())
    assert list(pd.read_csv("p.csv")["se"]) == pytest.approx(parts["se"])
    done = CliRunner().invoke(main, "contrast example:denmark")
    assert done.exit_code == 2 and "Give two sides" in done.output


@pytest.mark.slow
def test_the_short_cut_for_expectancies_gives_the_hessians_errors(monkeypatch):
    terms = {"measure": "annuity", "age": 30, "interest": 0.03, "classes": 10}
    short = jm.decompose(MEN, WOMEN, **terms)
    monkeypatch.setattr(PresentValue, "is_linear_in_survival", False)
    assert list(jm.decompose(MEN, WOMEN, **terms)["se"]) == pytest.approx(short["se"], rel=1e-9)


MAKERS = {
    "observed": lambda data: data.sel(year=2012),
    "law": lambda data: jm.fit(data.sel(year=2012), "gompertz", ages=(50, 98)),
    "spline": lambda data: jm.fit(data.sel(year=2012), "spline"),
    "posterior": lambda data: MAKERS["law"](data).posterior(draws=400),
    "forecast": lambda data: jm.forecast(data, 5, paths=200).sel(year=2017),
}
TERMS = {
    **{name: {} for name in ("life_expectancy", "e-dagger", "sd", "gini", "entropy", "iqr")},
    "annuity": {"interest": 0.03, "frequency": 4},
    "assurance": {"interest": 0.03, "timing": "continuous"},
    "survival_probability": {"years": 20},
}


@pytest.mark.slow
@pytest.mark.parametrize("measure", TERMS)
@pytest.mark.parametrize("maker", MAKERS)
def test_each_maker_with_each_measure(maker, measure, unreconciled):
    """Against its own kind, and against a table."""
    a = MAKERS[maker](BY_SEX[0])
    for b in (MAKERS[maker](BY_SEX[1]), WOMEN):
        whole = jm.contrast(a, b, measure, 60, **TERMS[measure]).iloc[0]
        (part,) = jm.decompose(a, b, measure, 60, classes=[60], **TERMS[measure]).itertuples()
        assert part.estimate == pytest.approx(whole["estimate"], abs=0.03 * whole["se"])
        assert part.se == pytest.approx(whole["se"], rel=0.1)
