"""The jobs that check_device.py runs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

import jaxmort as jm

Chosen = Int[np.ndarray, " chosen"]
Results = Float[np.ndarray, "chosen values"]
Work = Callable[[], Results]

ADULTS, WHOLE_LIFE = (40, 90), (0, 98)
_BY_LITTER = {"frailty": "litter", "cluster": "litter"}


class Job(NamedTuple):
    name: str
    prepare: Callable[[int, Chosen, str], Work]
    """From the size of the batch, the curves to take from it and a device, to what is timed."""
    curves: int = 1
    most_on_cpu: int = 1
    """One core would take hours over a large batch, so it gets an even sample."""
    tolerance: float = 1e-6
    needs: str = "jax"

    @property
    def sample(self) -> Chosen:
        return np.linspace(0, self.curves - 1, min(self.curves, self.most_on_cpu)).astype(int)


def danish_arrays(curves: int, chosen: Chosen, ages: tuple[int, int]) -> dict[str, Any]:
    """The 78 Danish curves in turn, each with its deaths drawn anew."""
    danes = jm.read("example:denmark").between(*ages)
    deaths, exposure = (danes.columns[n].reshape(len(danes), -1) for n in ("deaths", "exposure"))
    source = np.arange(curves) % len(danes)
    drawn = np.random.default_rng(0).poisson(deaths[source])
    return {
        "age": np.arange(ages[0], ages[1] + 1.0),
        "deaths": 1.0 * drawn[chosen],
        "exposure": exposure[source[chosen]],
        "keys": {"curve": chosen},
    }


def fit(model: str, ages: tuple[int, int], curves: int, chosen: Chosen, device: str) -> Work:
    arrays = danish_arrays(curves, chosen, ages)

    def work() -> Results:
        table = jm.fit(jm.from_arrays(**arrays), model, device=device).to_frame()
        return table[["deviance", "n_params"]].to_numpy(float)

    return work


def adults_fitted(model: str, curves: int, chosen: Chosen, device: str) -> Any:
    return jm.fit(jm.from_arrays(**danish_arrays(curves, chosen, ADULTS)), model, device=device)


def measures(curves: int, chosen: Chosen, device: str) -> Work:
    fits = adults_fitted("makeham", curves, chosen, device)

    def work() -> Results:
        tables = fits.life_expectancy(65), fits.annuity(65, interest=0.03)
        return np.hstack([table[["estimate", "lower", "upper"]] for table in tables])

    return work


def regression(lives: int, _: int, __: Chosen, device: str, **clusters: Any) -> Work:
    """Weibull's law with ten covariates, and a third of the lives censored. With `clusters`, the
    options of the fit, they share a frailty in litters of 20."""
    random = np.random.default_rng(0)
    covariates = {f"x{number}": random.normal(size=lives) for number in range(10)}
    formula, level = " + ".join(covariates), np.exp(0.1 * sum(covariates.values()))
    if clusters:
        covariates["litter"] = np.arange(lives) // 20
        level *= random.gamma(2, 0.5, lives // 20).repeat(20)
    death = 80 * (random.exponential(size=lives) / level) ** 0.2
    end = random.uniform(50, 120, lives)

    def work() -> Results:
        data = jm.from_arrays(exit=np.minimum(death, end), died=death < end, covariates=covariates)
        fits = jm.fit(data, "weibull", covariates=formula, device=device, **clusters)
        return fits.hazard_ratios()[["ratio", "lower", "upper"]].to_numpy().reshape(1, -1)

    return work


def bootstrap(samples: int, curves: int, chosen: Chosen, device: str) -> Work:
    fits = adults_fitted("gompertz", curves, chosen, device)

    def work() -> Results:
        table = fits.intervals(method="bootstrap", samples=samples)
        return np.log(table[["se", "lower", "upper"]].to_numpy()).reshape(1, -1)

    return work


def forecast(_: int, __: Chosen, device: str) -> Work:
    women = jm.read("example:denmark").sel(sex="female")

    def work() -> Results:
        future = jm.fit_surface(women, "lee-carter", device=device).forecast(50)
        table = future.life_expectancy([0, 65], cohort=True)
        return table[["estimate", "lower", "upper"]].to_numpy().reshape(1, -1)

    return work


def posterior(curves: int, chosen: Chosen, device: str) -> Work:
    """Rounding sends chains different ways, so only their summaries can agree. Each is measured
    from the fit, in its standard errors."""
    fits = adults_fitted("gompertz", curves, chosen, device)
    estimates, errors = (np.column_stack([*each.values()]) for each in (fits.params, fits.se))

    def work() -> Results:
        table = fits.posterior(draws=4000).to_frame()
        means, spreads = (table[name].to_numpy().reshape(errors.shape) for name in ("mean", "sd"))
        return np.hstack([(means - estimates) / errors, spreads / errors])

    return work


def all_jobs(quick: bool) -> list[Job]:
    """Those that take longest to compile come first, as they start side by side."""

    def fits(model: str, curves: int, on_cpu: int, ages: tuple[int, int] = WHOLE_LIFE) -> Job:
        return Job(model, partial(fit, model, ages), curves, on_cpu)

    def draws(curves: int) -> Job:
        return Job("posterior", posterior, curves, 16, tolerance=0.2, needs="blackjax")

    if quick:
        return [
            fits("spline", 16, 16),
            *(fits(model, 100, 100) for model in ("heligman-pollard", "p-spline", "learned")),
            *(fits(model, 100, 100) for model in ("topals", "brass")),
            draws(2),
            Job("measures", measures, 100, 100),
            Job("regression on 20,000 lives", partial(regression, 20_000)),
            Job("bootstrap of 200 samples", partial(bootstrap, 200)),
            Job("surface and forecast", forecast),
        ]
    return [
        fits("spline", 100_000, 96),
        fits("spline", 100, 48),
        fits("p-spline", 10_000, 512),
        Job("frailty on 1,000,000 lives", partial(regression, 1_000_000, **_BY_LITTER)),
        *(fits("heligman-pollard", curves, 8192) for curves in (100_000, 4_000, 100)),
        draws(256),
        fits("learned", 10_000, 512),
        fits("gompertz", 1_000_000, 50_000, ADULTS),
        *(fits(model, 10_000, 2048) for model in ("topals", "brass")),
        Job("measures", measures, 100_000, 2048),
        Job("regression on 1,000,000 lives", partial(regression, 1_000_000)),
        Job("bootstrap of 100,000 samples", partial(bootstrap, 100_000)),
        Job("surface and forecast", forecast),
    ]
