"""A family from outside the package needs only the interface and a line in the registry."""

from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import jaxmort as jm
from jaxmort.engine.estimates import blank
from jaxmort.engine.family import Family
from jaxmort.engine.kernels import Posed
from jaxmort.families import registry
from jaxmort.models.base import Model, Specification


@dataclass(frozen=True)
class TwoLevels(Specification):
    name = "two-levels"
    formula = "ln mu(x) = young below the age `change`, and old from it"

    change: float = 70.0


class Step(Model):
    change: float = eqx.field(static=True)

    label = TwoLevels.name
    names = ("young", "old")

    def reported(self, theta):
        return theta

    def mu(self, theta, x):
        return jnp.exp(jnp.where(x < self.change, theta[0], theta[1]))

    def step_integrals(self, theta, start, width):
        return width * self.mu(theta, start)


class TwoLevelsFamily(Family):
    specification = TwoLevels

    def blank(self, count):
        return blank(Step(self.model.change), count)

    def fit_usable(self, block):
        free = np.full((len(block.first), 2), np.inf)
        posed = Posed(Step(self.model.change), block.cells, -free, free)
        return self.optimiser.estimates(block, posed, np.full((len(free), 1, 2), -4.0))


def test_it_is_fitted_predicted_plotted_saved_and_loaded(monkeypatch, tmp_path):
    data = jm.read("example:denmark").sel(year=2012).between(40, 90)
    with pytest.raises(jm.InputError, match="No family fits a TwoLevels"):
        jm.fit(data, TwoLevels())
    monkeypatch.setattr(registry, "FAMILIES", [*registry.FAMILIES, TwoLevelsFamily])
    fits = jm.fit(data, TwoLevels(65))
    sums = data.to_frame().groupby(["sex", data.columns["age"] >= 65])[["deaths", "exposure"]].sum()
    rates = (sums["deaths"] / sums["exposure"]).to_numpy()

    bands = fits.predict([50, 80], uncertainty="plain")
    assert bands["hazard"].to_numpy() == pytest.approx(rates)
    width = np.exp(1.959964 / np.sqrt(sums["deaths"].to_numpy()))
    assert bands["hazard_upper"].to_numpy() == pytest.approx(rates * width)
    assert fits.life_expectancy(65)["estimate"].to_numpy() == pytest.approx(1 / rates[1::2])

    matplotlib.use("agg")
    ax = fits[0].plot()
    assert np.unique(ax.lines[0].get_ydata()) == pytest.approx(rates[:2])
    pyplot.close(ax.figure)

    fits.save(tmp_path / "toy.jaxmort")
    back = jm.load(tmp_path / "toy.jaxmort")
    assert back.model == TwoLevels(65)
    assert back.predict([50, 80], uncertainty="plain").equals(bands)
