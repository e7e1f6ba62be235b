import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
from scipy import stats

import jaxmort as jm

DANES = jm.read("example:denmark").sel(year=2010).between(60, 90)
MEN = DANES.sel(sex="male")


def by_scipy(a, b, c):
    age, deaths, exposure = (MEN.columns[name] for name in ("age", "deaths", "exposure"))
    return stats.poisson.logpmf(deaths, exposure * samples.makeham_rates(a, b, c, age)).sum()


@pytest.mark.parametrize("wide", [True, False])
def test_the_likelihood_under_jit_grad_and_vmap(wide):
    point = np.array([1e-3, 2e-5, 1.11], float if wide else np.float32).astype(float)
    steps = np.diag(point * 1e-7)
    slopes = [(by_scipy(*point + h) - by_scipy(*point - h)) / 2 / h.sum() for h in steps]
    with jax.enable_x64(wide):
        loglik = jm.log_likelihood(MEN, "makeham")
        named = dict(zip("abc", point, strict=True))
        assert jax.jit(loglik)(named) == pytest.approx(by_scipy(*point), rel=1e-6)
        assert np.array(jax.jit(jax.grad(loglik))(jnp.array(point))) == pytest.approx(
            slopes, rel=1e-4
        )
        found = jax.vmap(loglik)(jnp.array([point, point * [-99, 1, 1]]))
        assert found.tolist() == pytest.approx([by_scipy(*point), -np.inf], rel=1e-6)


@pytest.mark.parametrize(
    ("data", "model", "options"),
    [
        (DANES, "log-quadratic", {}),
        (jm.read("example:denmark").sel(year=2010), "heligman-pollard-4", {}),
        (DANES, "gompertz", {"covariates": "sex"}),
        ("example:hoel-mice", "weibull", {}),
        ("example:kimball-mice", "gompertz", {}),
    ],
)
def test_the_likelihood_at_a_fit_is_the_fits(data, model, options):
    fits = jm.fit(data, model, **options)
    with jax.enable_x64(True):
        found = np.ravel(jm.log_likelihood(data, model, **options)(fits.params))
    assert found == pytest.approx(fits.to_frame().loglik.to_numpy(), abs=1e-7)


@pytest.mark.slow
def test_the_likelihood_inside_numpyro():
    import numpyro
    from numpyro import distributions, infer

    loglik, fit = jm.log_likelihood(MEN, "gompertz"), jm.fit(MEN, "gompertz")

    def model():
        level = numpyro.sample("level", distributions.Normal(-3, 1))
        slope = numpyro.sample("slope", distributions.Normal(0.1, 0.02))
        numpyro.factor("deaths", loglik({"b": jnp.exp(level - 78 * slope), "c": jnp.exp(slope)}))

    kernel = infer.NUTS(model, init_strategy=infer.init_to_median)
    chains = infer.MCMC(kernel, num_warmup=300, num_samples=600, progress_bar=False)
    chains.run(jax.random.key(0))
    growth = np.exp(chains.get_samples()["slope"])
    assert growth.mean() == pytest.approx(fit.params["c"], abs=0.3 * fit.se["c"])
    assert growth.std() == pytest.approx(fit.se["c"], rel=0.2)


def test_a_tracer_is_pointed_to_differentiable():
    fit = jm.fit(MEN, "gompertz")
    for function in (fit.hazard, lambda rate: fit.annuity(65, interest=rate)):
        with pytest.raises(jm.InputError, match=r"differentiable\(\)"):
            jax.grad(function)(0.5)


@pytest.mark.parametrize("kind", [*samples.KINDS, "intervals"])
def test_refits_of_simulated_data_scatter_as_the_fit_says(kind):
    data = samples.draw(samples.gompertz, "lifetimes" if kind == "intervals" else kind, 1, 0, 5000)
    if kind == "intervals":
        exit, died = data.columns["exit"], data.columns["died"]
        start = np.where(died, exit // 5 * 5, exit)
        data = jm.from_arrays(entry=0 * exit + 40, exit=start, upper=start + 5 * died, died=died)
    fit = jm.fit(data, "gompertz")
    drawn = jm.simulate(fit, samples=300, seed=1)
    assert drawn.traits == data.traits and list(drawn.keys)[-1] == "sample"
    growth = jm.fit(drawn, "gompertz").params["c"]
    assert growth.mean() == pytest.approx(fit.params["c"], abs=0.2 * fit.se["c"])
    assert growth.std() == pytest.approx(fit.se["c"], rel=0.12)
    pd.testing.assert_frame_equal(jm.simulate(fit).to_frame(), jm.simulate(fit).to_frame())


@pytest.mark.slow
def test_simulated_data_keep_their_covariates():
    columns = {name: each[0] for name, each in samples.scheme(1, 1500, 0, richer=-0.4).items()}
    lives = pd.DataFrame(columns).rename(columns={"amounts": "income"})
    for data, formula in ((lives, "log(income)"), (DANES, "sex")):
        fit = jm.fit(data, "gompertz", covariates=formula)
        again = jm.fit(jm.simulate(fit, samples=12), "gompertz", covariates=formula).hazard_ratios()
        known = fit.hazard_ratios().iloc[0]
        assert again.coefficient.mean() == pytest.approx(known.coefficient, abs=known.se)
        assert abs(known.coefficient) > 5 * known.se
