import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import jaxmort as jm
from jaxmort.cli import main

DANES = jm.read("example:denmark")
MEN = DANES.sel(sex="male")
OLD = {"ages": (60, 89), "years": (1990, 2012)}
X, T, C = 30, 23, 52


def cells():
    frame = MEN.between(60, 89).to_frame().query("year >= 1990")
    return frame.assign(cohort=frame.year - frame.age, u=frame.age - 74.5)


def glm(frame, columns, size=None):
    """The deviance and rank of a Poisson or binomial regression, by plain least squares."""
    x, deaths = np.column_stack(columns), frame.deaths.to_numpy()
    exposure = frame.exposure.to_numpy() if size is None else size
    eta = np.log((deaths + 0.5) / exposure)
    for _ in range(12):
        mean = exposure * (np.exp(eta) if size is None else 1 / (1 + np.exp(-eta)))
        root = np.sqrt(mean if size is None else mean * (1 - mean / size))
        beta, _, rank, _ = np.linalg.lstsq(
            x * root[:, None], root * eta + (deaths - mean) / root, 1e-11
        )
        eta = x @ beta
    rest = (
        mean - deaths if size is None else (size - deaths) * np.log((size - deaths) / (size - mean))
    )
    return 2 * np.sum(deaths * np.log(deaths / mean) + rest), rank


def levels(column, times=1.0):
    return pd.get_dummies(column).to_numpy(float) * np.reshape(np.array(times), (-1, 1))


@pytest.mark.parametrize("model", ["apc", "cbd", "m6", "m7", "plat-old-age", "plat"])
def test_linear_surfaces_are_poisson_regressions(model):
    frame = cells()
    line, cohort = [levels(frame.year), levels(frame.year, frame.u)], levels(frame.cohort)
    columns = {
        "apc": [levels(frame.age), line[0], cohort],
        "cbd": line,
        "m6": [*line, cohort],
        "m7": [*line, levels(frame.year, frame.u**2), cohort],
        "plat-old-age": [levels(frame.age), *line, cohort],
        "plat": [levels(frame.age), *line, levels(frame.year, np.maximum(-frame.u, 0)), cohort],
    }
    row = jm.fit_surface(MEN, model, **OLD).to_frame().iloc[0]
    assert (row.deviance, row.n_params) == pytest.approx(glm(frame, columns[model]), abs=1e-5)
    assert row.status == "converged"


def test_the_logit_link_is_a_binomial_regression():
    frame = cells()
    size = (frame.exposure + frame.deaths / 2).to_numpy()
    known = glm(frame, [levels(frame.year), levels(frame.year, frame.u)], size)[0]
    at_risk = frame[["year", "age", "deaths"]].assign(at_risk=size)
    for data in (MEN, at_risk):
        assert jm.fit_surface(data, "cbd", link="logit", **OLD).to_frame().deviance[
            0
        ] == pytest.approx(known)


@pytest.mark.parametrize("model", ["lee-carter", "renshaw-haberman"])
def test_a_bilinear_fit_is_the_best_for_its_own_terms(model):
    surface, frame = jm.fit_surface(MEN, model, **OLD), cells()
    terms = {name: each.set_index("at").estimate for name, each in surface.terms().groupby("term")}
    others = [levels(frame.age), *[levels(frame.cohort)] * ("g" in terms)]
    row = surface.to_frame().iloc[0]
    for given in (
        levels(frame.year, terms["b"][frame.age]),
        levels(frame.age, terms["k"][frame.year]),
    ):
        assert glm(frame, [*others, given])[0] == pytest.approx(row.deviance, abs=1e-4)
    assert (terms["b"].sum(), terms["k"].sum()) == pytest.approx((1, 0), abs=1e-7)
    assert row.n_params == 2 * X + T - 2 + (C - 1) * ("g" in terms)
    fitted = surface.residuals()
    assert row.loglik == pytest.approx(stats.poisson.logpmf(fitted.deaths, fitted.expected).sum())


def test_standard_errors_match_the_scatter_of_refits():
    surface, random = jm.fit_surface(MEN, **OLD), np.random.default_rng(0)
    mean = surface.residuals().assign(exposure=lambda f: f.expected / f.fitted)
    drawn = pd.concat(
        mean[["year", "age", "exposure"]].assign(area=n, deaths=random.poisson(mean.expected))
        for n in range(60)
    )
    scatter = (
        jm.fit_surface(jm.read(drawn, by="area,year"))
        .terms()
        .groupby(["term", "at"])
        .estimate.std()
    )
    ratio = (scatter / surface.terms().set_index(["term", "at"]).se).groupby("term").mean()
    assert ratio.to_numpy() == pytest.approx(1, abs=0.08)


def test_left_out_years_and_cohorts_are_missing_cells():
    frame = cells().query("year not in (2000, 2001) and 1904 <= cohort <= 1949")
    known = glm(frame, [levels(frame.age), levels(frame.year), levels(frame.cohort)])
    skipped = jm.fit_surface(MEN, "apc", skip_years="2000-2001", clip_cohorts=3, **OLD)
    lacking = jm.fit_surface(frame[["year", "age", "deaths", "exposure"]], "apc")
    for row in (each.to_frame().iloc[0] for each in (skipped, lacking)):
        assert (row.deviance, row.n_params) == pytest.approx(known, abs=1e-5)


def test_a_cohort_without_deaths_is_told_and_counted():
    frame = cells()
    frame.loc[frame.cohort == 1952, "deaths"] = 0
    row = jm.fit_surface(frame[["year", "age", "deaths", "exposure"]], "apc").to_frame().iloc[0]
    rest = frame[frame.cohort < 1952]
    assert row.deviance == pytest.approx(
        glm(rest, [levels(rest[n]) for n in ("age", "year", "cohort")])[0]
    )
    assert (row.status, row.n_params) == (
        "at_bound",
        X + T + C - 3,
    ) and "cohort 1952" in row.message


def test_li_lee_shares_the_groups_lee_carter():
    summed = DANES.to_frame().groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    common = jm.fit_surface(summed, **OLD).terms().query("term == 'k'").estimate.to_numpy()
    both = jm.fit_surface(DANES, "li-lee", **OLD)
    for one in both:
        assert one.terms().query("term == 'K'").estimate.to_numpy() == pytest.approx(
            common, abs=1e-4
        )
    far = both.forecast(150, paths=20).to_frame().pivot_table("mx", ["year", "age"], "sex")
    ratio = np.log(far.male / far.female).unstack()
    assert np.abs(ratio.iloc[-1] - ratio.iloc[-2]).max() < 1e-3
    assert "needs a group" in jm.fit_surface(MEN, "li-lee", **OLD).to_frame().message[0]


def test_a_surface_of_ones_own_and_one_that_lacks_constraints(tmp_path):
    terms = [jm.Term("a", "age"), jm.Term("k", "year"), jm.Term("g", "cohort")]
    loose = jm.fit_surface(MEN, jm.Surface("loose", terms), **OLD)
    row, apc = loose.to_frame().iloc[0], jm.fit_surface(MEN, "apc", **OLD).to_frame().iloc[0]
    assert (row.deviance, row.n_params) == pytest.approx((apc.deviance, apc.n_params))
    assert row.status == "not_identified" and "3 direction" in row.message
    loose.save(tmp_path / "own.jaxmort")
    again = jm.load(tmp_path / "own.jaxmort")
    for table in ("to_frame", "terms", "residuals"):
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(loose, table)())


def test_verify_passes_a_surface_and_fails_a_wrong_hessian(monkeypatch):
    from jaxmort.surfaces import likelihood

    assert jm.verify(MEN, ["lee-carter", "p-spline-surface"], **OLD)
    right = likelihood._derivatives

    def wrong(*arguments, **options):
        value, gradient, information, rest, eta = right(*arguments, **options)
        return value, gradient, information, 0 * rest, eta

    monkeypatch.setattr(likelihood, "_derivatives", wrong)
    checks = jm.verify(MEN, "lee-carter", **OLD).to_frame()
    assert set(checks.check[~checks.passed]) == {"Hessian"}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (MEN.sel(year="2010-2012"), {}, "at least 5 years"),
        ("example:mongolia", {}, "no years|needs deaths and exposures"),
        ("example:hoel-mice", {}, "needs deaths and exposures"),
        (MEN, {"years": (1900, 1950)}, "run from 1974 to 2012"),
        (MEN, {"model": "gompertz"}, "no surface"),
        (MEN, {"model": "trend", "link": "logit"}, "takes no link"),
        (MEN, {"weights": lambda age, year: -age}, "negative"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit_surface(data, **options)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in (
        "surface example:denmark --ages 60-89 --years 1990-2012 --out fit.csv --save fit.jaxmort "
        "--plot fit.png --plot-kind improvement --report fit.html",
        "forecast fit.jaxmort --where sex=male --horizon 5 --show expectancy --at 65 --cohort "
        "--out e65.csv --report future.html",
    ):
        done = CliRunner().invoke(main, line)
        assert done.exit_code == 0, done.output
    known = jm.fit_surface(MEN, **OLD).forecast(5).life_expectancy(65, cohort=True)
    assert pd.read_csv("e65.csv").upper.to_numpy() == pytest.approx(known.upper.to_numpy())
    assert (tmp_path / "fit.html").read_text().count("<img") == 2
    refused = CliRunner().invoke(main, "fit fit.jaxmort")
    assert refused.exit_code == 2 and "holds surfaces" in refused.output


@cache
def population(shared, name):
    folder = shared / "data"
    return jm.read(folder / (f"hmd/{name}.Deaths_1x1.txt" if name.isupper() else f"{name}.csv"))


def test_the_references(shared):
    for row in pd.read_csv(shared / "reference" / "surfaces.csv").itertuples():
        data = population(shared, row.population)
        data = data.sel(sex=row.sex) if "sex" in data.keys else data
        ages, years = (tuple(map(int, each.split("-"))) for each in (row.ages, row.years))
        found = jm.fit_surface(data, row.model, ages=ages, years=years).to_frame().iloc[0]
        assert found.deviance == pytest.approx(row.deviance, abs=0.01), row
        assert (found.n_params, found.status) == (row.n_params, "converged"), row


def test_the_p_spline_of_mortalitysmooth(shared):
    known = json.loads((shared / "reference" / "pspline_surface.json").read_text())
    data = population(shared, "england_wales_males")
    fixed, chosen = (
        jm.fit_surface(data, "p-spline", smoothing=each).to_frame().iloc[0]
        for each in (known["lambdas_age_year"], None)
    )
    assert (fixed.deviance, fixed.n_params) == pytest.approx(
        (known["deviance"], known["ed"]), abs=0.01
    )
    assert chosen.bic <= fixed.bic


def test_the_lee_carter_forecast_of_stmomo(shared):
    known = json.loads((shared / "reference" / "lee_carter.json").read_text())
    surface = jm.fit_surface(population(shared, "england_wales_males"))
    for term, own in surface.terms().groupby("term"):
        assert own.estimate.to_numpy() == pytest.approx(known[term + "xt"[term == "k"]], abs=1e-4)
    for start, name in (("fitted", "forecast_rates"), ("actual", "forecast_rates_actual_jump_off")):
        rates = surface.forecast(20, jump_off=start).to_frame().set_index(["year", "age"]).mx
        for year, by_age in known[name].items():
            found = [rates[int(year), int(age)] for age in by_age]
            assert found == pytest.approx(list(by_age.values()), rel=1e-6)
