"""The jobs that are timed, each run as `python -m benchmark.contenders NAME JSON`."""

import json
import resource
import sys
from collections.abc import Iterator
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from benchmark.measure import peak_mb, timed

Result = dict[str, Any]


def _curves(file: str) -> tuple[np.ndarray, ...]:
    with np.load(file) as arrays:
        return tuple(arrays[name] for name in ("age", "deaths", "exposure", "shared"))


def jaxmort_curves(file: str, model: str, device: str) -> Result:
    import jaxmort as jm

    age, deaths, exposure, shared = _curves(file)
    data = jm.from_arrays(age, deaths=deaths, exposure=exposure)

    def fit() -> jm.Fits:
        fits = jm.fit(data, model, device=device, **same_rule)
        if model == "spline":  # its default bands take a second fit
            fits.predict(age)
        return fits

    # The peers take the rate at age 0 as the mean hazard, and deviances are compared.
    same_rule = {"infant_rate": "mean"} if "infant_rate" in signature(jm.fit).parameters else {}
    cold, _ = timed(fit)
    warm, fits = timed(fit, 2 if model == "spline" else 7)
    deviance = fits.to_frame()["deviance"][shared].tolist()
    return {**warm, "cold": cold["wall"], "curves": len(data), "deviance": deviance}


def jaxmort_uses(file: str, model: str, curves: int) -> Result:
    """The warm times of each use of so many fitted curves, with intervals."""
    import jaxmort as jm

    age, deaths, exposure, _ = _curves(file)
    rows = np.linspace(0, len(deaths) - 1, curves).astype(int)
    fits = jm.fit(jm.from_arrays(age, deaths=deaths[rows], exposure=exposure[rows]), model)
    uses = {
        "life_expectancy": fits.life_expectancy,
        "annuity": lambda: fits.annuity(65, interest=0.03),
        "predict": lambda: fits.predict(age),
        "life_table": fits.life_table,
    }
    return {name: timed(use, 6 if curves > 1 else 40)[0] for name, use in uses.items()}


def jaxmort_decomposition(file: str, shown: int) -> Result:
    """From the counts to a table with intervals; and the parts of the first pairs."""
    import jaxmort as jm

    with np.load(file) as arrays:
        deaths, exposure = arrays["deaths"], arrays["exposure"]
    age = np.arange(deaths.shape[-1], dtype=float)
    classes = {"age": age, "width": np.diff(age, append=np.inf)}
    a, b = (jm.from_arrays(**classes, deaths=deaths[n], exposure=exposure[n]) for n in (0, 1))
    cold, _ = timed(lambda: jm.decompose(a, b, a0="half"))
    warm, found = timed(lambda: jm.decompose(a, b, a0="half"), 5)
    return {**warm, "cold": cold["wall"], "numbers": found["estimate"][: shown * len(age)].tolist()}


def numpy_decomposition(file: str, way: str) -> Result:
    from benchmark import horiuchi

    pairs = np.loadtxt(file, delimiter=",").reshape(-1, 2, 101)
    spent, parts = timed(lambda: [getattr(horiuchi, way)(*pair) for pair in pairs], 3)
    return {**spent, "numbers": np.ravel(parts).tolist()}


def jaxmort_forecast(source: str, paths: int) -> Result:
    """Period and cohort expectancies of the last population, 50 years ahead."""
    import jaxmort as jm

    data = jm.read(source)
    data = data.sel(**{name: key[-1] for name, key in data.keys.items() if name != "year"})

    def expectancies() -> None:
        future = jm.forecast(data, 50, paths=paths)
        future.life_expectancy(), future.life_expectancy(65, cohort=True)

    cold, warm = timed(expectancies)[0], timed(expectancies, 2)[0]
    return {**warm, "cold": cold["wall"]}


def jaxmort_knots(source: str) -> Result:
    """Each curve's objective at 0 to 8 knots."""
    import jaxmort as jm

    data = jm.read(source)
    data = data.take(np.flatnonzero(data.keys["year"] >= 1950))
    trace = jm.fit(data, jm.Spline(select="aic")).trace()
    by_count = trace.pivot(index=list(data.keys), columns="n_knots", values="objective")
    return {"objective": by_count.to_numpy().tolist()}


def scipy_curves(file: str, model: str, starts: int = 0) -> Result:
    """The one-start loop; or with `starts`, the referee that finds the best known optima."""
    from benchmark.scipy_loop import fit

    age, deaths, exposure, shared = _curves(file)
    random = np.random.default_rng(0) if starts else None

    def loop() -> list[float]:
        return [
            min(fit(model, age, deaths[i], exposure[i], random)[0] for _ in range(starts or 1))
            for i in shared
        ]

    warm, deviance = timed(loop, 1 if starts else 3)
    return {**warm, "curves": len(shared), "deviance": deviance}


def _lifetimes(lives: int) -> tuple[np.ndarray, np.ndarray]:
    """Gompertz lifetimes, about a third of them censored."""
    random = np.random.default_rng(0)
    death = np.log1p(random.exponential(size=lives) * 0.09 / 5e-5) / 0.09
    end = random.uniform(50, 130, lives)
    return np.minimum(death, end), death < end


def jaxmort_lifetimes(lives: int, model: str, device: str) -> Result:
    import jaxmort as jm

    age, died = _lifetimes(lives)
    chosen = jm.Spline(knots=4) if model == "spline" else model

    def fit() -> Any:
        return jm.fit(jm.from_arrays(exit=age, died=died), chosen, device=device)

    cold, (warm, fits) = timed(fit)[0], timed(fit, 3)
    return {**warm, "cold": cold["wall"], "loglik": fits.to_frame()["loglik"][0]}


def lifelines_lifetimes(lives: int, model: str) -> Result:
    import lifelines

    age, died = _lifetimes(lives)
    knots = np.percentile(age[died], np.linspace(5, 95, 4))
    fitter = lifelines.SplineFitter(knots) if model == "spline" else lifelines.WeibullFitter()
    warm, fitted = timed(lambda: fitter.fit(age, died), 1 if model == "spline" else 2)
    return {**warm, "loglik": fitted.log_likelihood_, "version": lifelines.__version__}


def _regression_lives(lives: int, in_clusters: bool = False) -> Any:
    """Weibull lifetimes with five normal and five binary covariates, a third of them censored.
    Clusters have 20 lives on average, in no order, which share a frailty of variance 0.5."""
    import pandas as pd

    random = np.random.default_rng(0)
    columns = {f"x{n}": random.normal(size=lives) for n in range(5)}
    columns |= {f"x{n}": 1.0 * (random.random(lives) < 0.3) for n in range(5, 10)}
    level = np.exp(sum(0.05 * (n - 4) * each for n, each in enumerate(columns.values())))
    if in_clusters:
        columns["litter"] = random.integers(lives // 20, size=lives)
        level *= random.gamma(2, 0.5, lives // 20)[columns["litter"]]
    death, end = (
        80 * (random.exponential(size=lives) / level) ** 0.125,
        random.uniform(50, 130, lives),
    )
    return pd.DataFrame(
        {"exit": np.minimum(death, end), "died": 1 * (death < end), **columns}, copy=False
    )


def jaxmort_regression(lives: int, device: str, clusters: dict[str, str] | None = None) -> Result:
    """`clusters` holds the options with which lives in clusters are fitted."""
    import jaxmort as jm

    frame = _regression_lives(lives, clusters is not None)
    options: dict[str, Any] = {
        "covariates": " + ".join(frame.filter(regex="^x")),
        **(clusters or {}),
    }

    def fit() -> float:
        return jm.fit(frame, "weibull", device=device, **options).to_frame()["loglik"][0]

    cold, peak = timed(fit)[0], peak_mb(resource.RUSAGE_SELF)  # of one fit, as for the peers
    warm, loglik = timed(fit, 2)
    return {**warm, "cold": cold["wall"], "loglik": loglik, "peak_mb": peak}


def lifelines_regression(lives: int) -> Result:
    import lifelines

    frame = _regression_lives(lives)
    warm, fitted = timed(lambda: lifelines.WeibullAFTFitter().fit(frame, "exit", "died"))
    return {**warm, "loglik": fitted.log_likelihood_, "version": lifelines.__version__}


def regression_file(lives: int, file: str) -> Result:
    _regression_lives(lives).to_csv(file, index=False)
    return {}


def jaxmort_surface(file: str, model: str) -> Result:
    import jaxmort as jm

    data = jm.read(file)

    def fit() -> Any:
        return jm.fit_surface(data, model, ages=(0, 110))

    cold, (warm, surface) = timed(fit)[0], timed(fit, 7)
    row = surface.to_frame().iloc[0]
    return {**warm, "cold": cold["wall"], "numbers": [row["deviance"], int(row["usable"])]}


def _one_curve(file: str) -> Any:
    import jaxmort as jm

    age, deaths, exposure, shared = _curves(file)
    data = jm.from_arrays(age, deaths=deaths[shared[-1]], exposure=exposure[shared[-1]])
    return jm.fit(data, "heligman-pollard")


def jaxmort_posterior(file: str) -> Result:
    fit = _one_curve(file)
    cold, (warm, drawn) = (
        timed(lambda: fit.posterior(draws=4000))[0],
        timed(lambda: fit.posterior(draws=4000)),
    )
    table = drawn.to_frame()
    found = {"ess": table["ess"].min(), "r_hat": table["r_hat"].max()}
    return {**warm, **found, "cold": cold["wall"], "divergences": int(table["divergences"][0])}


def numpyro_posterior(file: str) -> Result:
    """The same likelihood and priors, with NUTS's default start, warm-up and mass matrix."""
    import jax
    import numpyro
    from numpyro import distributions, infer

    import jaxmort as jm
    from jaxmort.sampling.nuts import diagnostics

    numpyro.enable_x64()
    fit = _one_curve(file)
    loglik = jm.log_likelihood(fit.data, fit.model)

    def model() -> None:
        values = {}
        for each in fit.model.parameters:
            prior = distributions.LogUniform if each.log else distributions.Uniform
            values[each.name] = numpyro.sample(each.name, prior(1.0 * each.lower, 1.0 * each.upper))
        numpyro.factor("deaths", loglik(values))

    chains = infer.MCMC(
        infer.NUTS(model),
        num_warmup=1000,
        num_samples=1000,
        num_chains=4,
        chain_method="sequential",
        progress_bar=False,
    )

    def run() -> np.ndarray:
        chains.run(jax.random.key(0))
        return np.stack(list(chains.get_samples(group_by_chain=True).values()), axis=-1)

    cold, draws = timed(run)
    r_hat, ess, _ = diagnostics(draws[None])
    diverged = int(chains.get_extra_fields()["diverging"].sum())
    found = {"ess": ess.min(), "r_hat": r_hat.max(), "divergences": diverged}
    return {**cold, **found, "cold": cold["wall"], "version": numpyro.__version__}


def jaxmort_stream(file: str, curves: int, device: str) -> Result:
    """Gompertz fits to Poisson resamples of the real curves, from an iterator to Parquet."""
    import jaxmort as jm

    age, deaths, exposure, _ = _curves(file)
    random, out = np.random.default_rng(0), Path(file).with_name("stream.parquet")

    def pieces(total: int) -> Iterator[Any]:
        for first in range(0, total, 4096):
            number = np.arange(first, min(first + 4096, total))
            drawn, lived = (
                random.poisson(deaths[number % len(deaths)]),
                exposure[number % len(deaths)],
            )
            yield jm.from_arrays(age, deaths=drawn, exposure=lived, keys={"curve": number})

    jm.fit_to_file(pieces(10), "gompertz", out=out, device=device)
    return timed(lambda: jm.fit_to_file(pieces(curves), "gompertz", out=out, device=device))[0]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
