"""The loops in a card's kernels, each turn of which costs launches."""

from contextlib import suppress

import jax
import numpy as np
import pytest
from loops import open_loops, traced_for_card, turns

import jaxmort as jm
from jaxmort.objectives.pooled import PooledCells
from jaxmort.runtime import devices, later
from jaxmort.runtime.kernel import Kernel

# With 16 steps to a round, and a turn for every pivot of an elimination.
TURNS_WITH_LOOPED_PIVOTS = {
    "gompertz": 80,
    "heligman-pollard": 336,
    "spline": 688,
    "p-spline": 848,
    "topals": 304,
    "brass": 144,
    "learned": 1104,
}


class Enough(Exception):
    pass


def calls_of(work, monkeypatch, until=lambda rows: False):
    """The last call of each kernel."""
    calls, original = {}, Kernel.later

    def recorded(self, rows, block, **options):
        calls[self.function.__name__] = self.function, rows, options
        if until(rows):
            raise Enough
        return original(self, rows, block, **options)

    monkeypatch.setattr(Kernel, "later", recorded)
    with suppress(Enough):
        work()
    return calls


def test_the_count_of_turns():
    def nested(x):
        def three(x):
            return jax.lax.fori_loop(0, 3, lambda _, y: y + 1, x)

        x = jax.lax.fori_loop(0, 5, lambda _, y: three(y), x)
        return jax.lax.while_loop(lambda y: y < 99, three, x)

    jaxpr = jax.make_jaxpr(nested)(0.0).jaxpr
    assert turns(jaxpr) == 5 * (1 + 3) + (1 + 3)
    assert [turns(body) for body in open_loops(jaxpr)] == [3]


@pytest.mark.parametrize(
    "model",
    [
        model if model in ("gompertz", "spline") else pytest.param(model, marks=pytest.mark.slow)
        for model in TURNS_WITH_LOOPED_PIVOTS
    ],
)
def test_a_step_of_the_solver_has_no_loop(model, monkeypatch):
    curve = jm.read("example:denmark").sel(sex="female", year=1974)
    calls = calls_of(lambda: jm.fit(curve, model, ages=(0, 98)), monkeypatch)
    solve = traced_for_card(*calls["solve"], block=256).jaxpr.jaxpr
    (a_round,) = map(turns, open_loops(solve))
    assert a_round == 8 <= TURNS_WITH_LOOPED_PIVOTS[model] / 4
    assert turns(solve) == a_round + 1
    if model == "spline":
        search = (traced_for_card(*calls[name], block=256) for name in ("propose", "refine"))
        assert sum(turns(each.jaxpr.jaxpr) for each in search) <= 145 / 4


@pytest.mark.parametrize("gigabytes", [2, pytest.param(80, marks=pytest.mark.slow)])
def test_a_million_lives_take_few_turns(gigabytes, monkeypatch):
    def is_regression(rows):
        return isinstance(getattr(rows[0], "cells", None), PooledCells)

    random, lives = np.random.default_rng(0), 1_000_000
    covariates = {f"x{number}": random.random(lives) for number in range(10)}
    data = jm.from_arrays(exit=random.integers(50, 99, lives), covariates=covariates)
    calls = calls_of(
        lambda: jm.fit(data, "weibull", covariates=" + ".join(covariates)),
        monkeypatch,
        until=is_regression,
    )
    assert is_regression(calls["solve"][1])
    scale = devices.scale_for(gigabytes * 2**30)
    assert turns(traced_for_card(*calls["solve"], block=1, scale=scale).jaxpr.jaxpr) <= 100


@pytest.mark.parametrize("cards", [1, 3])
def test_blocks_come_in_three_sizes(cards, monkeypatch):
    place = devices.Placement(tuple(jax.devices()[:1]) * cards, 512)
    monkeypatch.setattr(later, "placement", lambda: place)
    counts = np.unique(np.geomspace(1, 1e6, 300).astype(int))
    paddings = [later.Padding.of(np.empty((count, 0)), 2**15) for count in counts]
    assert {padding.block for padding in paddings} == {2**9, 2**12, 2**15}
    assert all(each.block == 2**9 or each.total > each.size / 8 for each in paddings)
