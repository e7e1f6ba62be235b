"""BlackJAX's NUTS, in rounds. Between the rounds of warm-up, all of a curve's chains together give
its new coordinates, so one kernel with a unit mass matrix does everything."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import Count, Kernel, map_rows
from jaxmort.sampling.target import Target
from jaxmort.tracing import own_settings

ROUND, _WARM_UP = 50, (1, 1, 2, 3)
"""The steps of a round, and the rounds after which the coordinates are renewed."""
_ACCEPTED, _CAREFUL, _DEEPEST = 0.85, 0.98, 8
_LANES = 8


class Chains(NamedTuple):
    theta: Float[np.ndarray, "curves chains draws theta"]
    divergent: Bool[np.ndarray, "curves chains draws"]


def sampled(
    target: Target,
    families: tuple[str, ...],
    seeds: UInt32[np.ndarray, "curves 2"],
    chains: int,
    draws: int,
) -> Chains:
    """`draws` are those of each chain."""
    count, size = target.centre.shape
    randoms = [np.random.default_rng(each) for each in seeds]
    z = np.array([each.normal(size=(chains, size)) for each in randoms])
    step, accepted = np.full(count, 0.5), np.full(count, _ACCEPTED)
    lanes = _LANES if count >= _LANES or placement().wide else 1
    rows = placement().rows(lanes)

    def rounds(number: int, adapt: bool) -> list[np.ndarray]:
        nonlocal z, step
        parts = []
        for _ in range(number):
            keys = np.array([each.integers(2**32, size=2, dtype=np.uint32) for each in randoms])
            given = (target, z, step, accepted, np.full(count, adapt), keys)
            *found, step = _round(given, rows, families=families, lanes=lanes)
            z = found[0][:, :, -1]
            parts.append(found)
        return [np.concatenate(each, axis=2) for each in zip(*parts, strict=True)]

    for number in _WARM_UP:
        drawn = rounds(number, True)[0]
        points = drawn[:, :, ROUND // 5 :].reshape(count, -1, size)
        mean, weight = points.mean(axis=1), points.shape[1] / (points.shape[1] + 5 * size)
        apart = points - mean[:, None]
        covariance = apart.swapaxes(1, 2) @ apart / points.shape[1]
        spread = np.diagonal(covariance, axis1=1, axis2=2) + 1e-3
        root = np.linalg.cholesky(
            weight * covariance + (1 - weight) * spread[:, None] * np.eye(size)
        )
        # A held parameter keeps its own coordinate, as its density is written in that.
        varies = np.asarray(target.bounds.lower < target.bounds.upper)
        root = np.where(varies[:, None] & varies[..., None], root, np.eye(size))
        mean *= varies
        centre = target.centre + (target.root @ mean[..., None])[..., 0]
        target = target._replace(centre=centre, root=target.root @ root)
        z = np.linalg.solve(root, (z - mean[:, None]).swapaxes(1, 2)).swapaxes(1, 2)

    def kept() -> Chains:
        rounds(2, True)
        return Chains(*(each[:, :, :draws] for each in rounds(-(-draws // ROUND), False)[1:]))

    found = kept()
    if (again := found.divergent.any(axis=(1, 2))).any():
        accepted[:] = _CAREFUL
        for first, second in zip(found, kept(), strict=True):
            first[again] = second[again]
    return found


@Kernel
def _round(rows: tuple[Any, ...], count: Count, families: tuple[str, ...], lanes: int) -> Any:
    from blackjax import nuts
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    def one(
        target: Target, z: Array, step: Array, accepted: Array, adapt: Array, key: Array
    ) -> Any:
        def density(at: Array) -> Array:
            return target.log_density(at, families)

        # A start that the model does not allow gives way to the fit itself.
        z = jnp.where(jnp.isfinite(jax.vmap(density)(z))[:, None], z, 0.0)
        move, (begin, update, _) = nuts.build_kernel(), dual_averaging_adaptation(accepted)

        def advance(carry: Any, key: Array) -> Any:
            states, tuning = carry
            size = jnp.where(adapt, jnp.exp(tuning.log_step_size), step)
            states, info = jax.vmap(
                lambda key, state: move(key, state, density, size, jnp.ones(z.shape[1]), _DEEPEST)
            )(jax.random.split(key, len(z)), states)
            tuning = update(tuning, jnp.nan_to_num(info.acceptance_rate).mean())
            return (states, tuning), (states.position, info.is_divergent)

        start = jax.vmap(lambda at: nuts.init(at, density))(z), begin(step)
        keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), ROUND)
        (_, tuning), (drawn, divergent) = jax.lax.scan(advance, start, keys)
        drawn = drawn.swapaxes(0, 1)
        theta = jax.vmap(jax.vmap(lambda at: target.bounds.theta(target.free(at))[0]))(drawn)
        return drawn, theta, divergent.T, jnp.where(adapt, jnp.exp(tuning.log_step_size_avg), step)

    return map_rows(one, rows, count, lanes)


def diagnostics(theta: Float[np.ndarray, "curves chains draws theta"]) -> np.ndarray:
    """The rank-normalised split R-hat, and the effective sizes in the bulk and in the tails."""
    from blackjax import diagnostics as of

    def one(draws: Array) -> Array:
        return jnp.array([of.rhat(draws), of.ess_bulk(draws), of.ess_tail(draws)])

    with own_settings():
        return np.moveaxis(
            np.array(jax.jit(lambda each: jax.lax.map(jax.vmap(one, 2, 1), each))(theta)), 1, 0
        )
