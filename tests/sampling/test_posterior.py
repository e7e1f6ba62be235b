import warnings

import numpy as np
import pandas as pd
import pytest
import samples
from click.testing import CliRunner
from scipy import stats

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.models.catalogue import MODELS

MEN = jm.read("example:denmark").sel(sex="male", year="2009-2010")
PRIORS = {
    "gompertz": jm.Prior(alpha=1, beta=1e-3, shape="norm:1.004,0.002"),
    "weibull": jm.Prior(),
}


@pytest.fixture(scope="module")
def fits():
    return jm.fit(MEN, "gompertz", ages=(60, 90))


@pytest.fixture(scope="module")
def posterior(fits):
    return fits.posterior()


@pytest.mark.parametrize("law", ["gompertz", pytest.param("weibull", marks=pytest.mark.slow)])
def test_hoels_mice_agree_with_the_exact_posterior(law):
    exact = jm.fit("example:hoel-mice", law, method="bayes", prior=PRIORS[law])
    drawn = jm.fit("example:hoel-mice", law).posterior(priors=PRIORS[law], draws=20_000)
    own, known = drawn.to_frame(), exact.intervals()
    assert drawn.status == "converged"
    assert abs(own["mean"][1] - known.estimate[1]) < 4 * own.sd[1] / own.ess[1] ** 0.5
    assert own.sd[1] == pytest.approx(known.se[1], rel=0.03)
    draws = drawn.draws()
    for name, lower, upper in zip(known.name, known.lower, known.upper, strict=True):
        assert [np.mean(draws[name] < lower), np.mean(draws[name] > upper)] == pytest.approx(
            [0.025] * 2, abs=0.005
        )
    ours, theirs = (each.predict([300, 600], since=0) for each in (drawn, exact))
    for column in ("survival", "survival_lower", "survival_upper"):
        assert ours[column].to_numpy() == pytest.approx(theirs[column].to_numpy(), abs=0.015)


@pytest.mark.slow
def test_many_deaths_give_the_likelihoods_intervals(fits, posterior):
    own, known = posterior.to_frame(), fits.intervals(uncertainty="plain")
    for end in ("lower", "upper"):
        assert np.all(np.abs(own[end] - known[end]) < 0.3 * known.se)
    own, known = posterior.life_expectancy(65), fits.life_expectancy(65, uncertainty="plain")
    assert own.se.to_numpy() == pytest.approx(known.se.to_numpy(), rel=0.08)
    assert np.all(np.abs(own.estimate - known.estimate) < 0.15 * known.se)
    assert posterior.life_table().query("age == 65").ex.to_numpy() == pytest.approx(
        own.estimate.to_numpy(), abs=1e-3
    )
    assert "lognorm:100" in repr(posterior) and set(own.uncertainty) == {"posterior"}


@pytest.mark.slow
def test_scaled_widens_by_the_dispersion(fits):
    wide = fits.posterior(uncertainty="scaled").to_frame()
    assert wide.sd.to_numpy() == pytest.approx(fits.intervals().se.to_numpy(), rel=0.08)


@pytest.mark.slow
def test_a_curves_draws_do_not_depend_on_its_batch(fits, posterior):
    pd.testing.assert_frame_equal(fits[1].posterior().draws(), posterior[1].draws())
    assert not fits[1].posterior(seed=1).draws().equals(posterior[1].draws())


def test_a_curve_without_a_fit_keeps_its_status_and_raises_no_warning(posterior):
    frame = MEN.to_frame()
    frame.loc[frame.year == 2010, "deaths"] = 0
    with warnings.catch_warnings(action="error"):
        found = jm.fit(frame, "gompertz", ages=(60, 90)).posterior()
    assert list(found.status) == ["converged", "no_deaths"]
    expected = posterior.life_expectancy().estimate[0], np.nan
    assert list(found.life_expectancy().estimate) == pytest.approx(expected, nan_ok=True)


def test_arviz_gets_the_draws_and_agrees_on_the_diagnostics(posterior):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next version
        import arviz

        data = posterior.to_arviz()
        sizes, r_hats = arviz.ess(data)["c"].values, arviz.rhat(data)["c"].values
    own = posterior.to_frame().query("parameter == 'c'")
    assert own.ess.to_numpy() == pytest.approx(sizes, rel=0.05)
    assert own.r_hat.to_numpy() == pytest.approx(r_hats, abs=1e-3)


def test_bad_diagnostics_give_a_status(fits):
    short = fits[0].posterior(draws=80)
    assert short.status == "not_converged" and "effective size" in short.message


def test_saving_plots_and_the_command(posterior, tmp_path):
    posterior.save(tmp_path / "drawn.jaxmort")
    pd.testing.assert_frame_equal(
        jm.load(tmp_path / "drawn.jaxmort").to_frame(), posterior.to_frame()
    )
    posterior[0].report(tmp_path / "drawn.html")
    assert "<img" in (tmp_path / "drawn.html").read_text()
    line = (
        "fit example:denmark --model gompertz --ages 60-90 --where sex=male --where year=2009-2010"
    )
    done = CliRunner().invoke(main, [*line.split(), "--posterior", str(tmp_path / "drawn.csv")])
    assert done.exit_code == 0, done.output
    assert pd.read_csv(tmp_path / "drawn.csv").sd.to_numpy() == pytest.approx(
        posterior.to_frame().sd.to_numpy()
    )


def test_refusals(fits):
    for priors, message in (
        ({"z": "norm"}, "no parameter 'z'"),
        ({"c": "wald"}, "from: norm"),
        ({"c": "uniform:-2,1"}, "outside its bounds"),
    ):
        with pytest.raises(jm.InputError, match=message):
            fits.posterior(priors=priors)
    rates = jm.from_arrays(samples.AGES, mx=samples.gompertz(samples.AGES))
    with pytest.raises(jm.InputError, match="no likelihood"):
        jm.fit(rates, "gompertz").posterior()


@pytest.mark.slow
def test_simulation_based_calibration():
    """Each true value's rank among the draws is uniform, even beside a bound."""
    priors = {
        "a": stats.expon(scale=3e-3),
        "b": stats.lognorm(0.5, scale=3e-5),
        "c": stats.norm(1.1, 0.005),
    }
    random, age, count = np.random.default_rng(0), samples.AGES[::2], 128
    truth = {name: each.rvs((count, 1), random) for name, each in priors.items()}
    deaths = random.poisson(60 * samples.makeham_rates(*truth.values(), age))
    data = jm.from_arrays(age, deaths=deaths, exposure=60, width=1)
    draws = jm.fit(data, "makeham").posterior(priors=priors, draws=400).draws()
    for name, values in truth.items():
        ranks = np.mean(draws[name].to_numpy().reshape(count, -1) < values, axis=1)
        assert stats.kstest(ranks, "uniform").pvalue > 0.01, name
        assert np.std(ranks) == pytest.approx(12**-0.5, rel=0.12), name


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*samples.KINDS[1:], "covariates"])
def test_every_kind_of_data(kind):
    if kind == "covariates":
        data = jm.read("example:denmark").sel(year=2010)
        fit = jm.fit(data, "gompertz", ages=(60, 90), covariates="sex")
    else:
        fit = jm.fit(samples.draw(samples.gompertz, kind, 1, 0), "gompertz")
    own = fit.posterior().to_frame()
    assert set(own.status) == {"converged"}
    assert own.sd[1:].to_numpy() == pytest.approx(list(fit.se.values())[1:], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n, model in MODELS.items() if isinstance(model, jm.Law)])
def test_every_law_draws_near_its_optimum(name):
    ages = MODELS[name].ages or (0, 98)
    fit = jm.fit(MEN.sel(year=2010), name, ages=ages)
    draws = fit.posterior(draws=400).draws()
    loglik = jm.log_likelihood(fit.data, name)
    fall = fit.to_frame().loglik[0] - np.array(
        [loglik(row) for row in draws[list(fit.params)].to_numpy()[::40]]
    )
    assert -1 < np.median(fall) < 1.5 * len(fit.params) + 2
