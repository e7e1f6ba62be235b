"""A fitted curve followed in short steps to the end of life, as pure JAX functions."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxmort.inference import curve
from jaxmort.models.base import Ages, Model, Theta
from jaxmort.models.special import exprel

Edges = Float[np.ndarray, " edges"]

EVEN_STEPS = 150
ENDLESS = 1e-6
"""The share of all time lived that the last step may hold."""
NEGLIGIBLE = 1e-8
"""A share of survivors so small that what the formula does to them has no weight."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_FATAL = 50.0
"""An integrated hazard that nobody outlives."""


class Steps(NamedTuple):
    """Padded by repeating the last step, which is so far out that nobody should reach it."""

    start: Float[np.ndarray, " steps"]
    width: Float[np.ndarray, " steps"]

    @classmethod
    def through(cls, ages: Edges, oldest_fitted: float, yearly: bool) -> "Steps":
        """From the first of `ages`: even steps through a lifetime, then ever longer ones."""
        first = ages.min()
        unit = 1.0 if yearly or 20 <= oldest_fitted <= EVEN_STEPS else oldest_fitted / 100
        even = unit * (math.floor(first / unit) + np.arange(1, EVEN_STEPS + 1))
        infancy = unit * 0.4 ** np.arange(1, 11)  # where a hazard may be steep or infinite
        distant = max(even[-1], ages.max()) * 1.1 ** np.cumsum(np.linspace(0.3, 2, 80))
        edges = np.concatenate([ages, infancy[infancy > first], even, distant])
        edges = np.unique(np.round(edges, 12))
        return cls(curve.padded(edges[:-1]), curve.padded(np.diff(edges)))


class Payments(NamedTuple):
    steps: Steps
    lump: Float[np.ndarray, " steps"]
    """Paid to those alive at the start of each step."""
    flow: Float[np.ndarray, " steps"]
    """Paid per unit of time lived in it."""
    force_of_interest: Float[np.ndarray, ""]


def follow(model: Model, theta: Theta, steps: Steps, interest: Scalar | float) -> tuple[Ages, Ages]:
    """Each step's integrated hazard plus interest, and the discounted time lived per entrant.

    Both are NaN where the formula gives no valid hazard.
    """
    start, width = jnp.asarray(steps.start), jnp.asarray(steps.width)
    share = jnp.append((_NODES + 1) / 2, 1.0)[:, None]
    parts = jax.vmap(lambda part: model.step_integrals(theta, start, part * width))(share)
    if model.tail:
        # A spline's last slope rests on few deaths. Were it to fall on, some would never die.
        last = model.last[None]  # type: ignore[attr-defined]
        held = share * (width * model.mu(theta, last))[None]
        parts = jnp.where((start >= last)[None] & (parts < held), held, parts)
    whole, valid = parts[-1], (parts >= 0) & (parts < _FATAL)
    # A formula that breaks down after the hazard has soared has reached its limiting age.
    soared = jnp.append(False, parts[-1, :-1] > 0.5) | (parts[-1] >= _FATAL)
    ended = jnp.cumsum(soared & ~valid[-1]) > 0
    parts = jnp.where(valid, parts, jnp.where(ended, _FATAL, jnp.nan)[None])
    parts += interest * share * width[None]
    # The rule only corrects the exact time lived under a constant hazard, so steep steps are safe.
    constant = _WEIGHTS @ jnp.exp(-share[:-1] * parts[-1:])
    corrected = width * exprel(-parts[-1]) * (_WEIGHTS @ jnp.exp(-parts[:-1])) / constant
    plain = width * (_WEIGHTS @ jnp.exp(-parts[:-1])) / 2
    # Where all are dead before the rule's first node, it sees nobody.
    plain = jnp.where(~valid[0] & (whole >= _FATAL) & jnp.isfinite(whole), width / whole, plain)
    return parts[-1], jnp.where(valid[-1], corrected, plain)


def step_columns(model: Model, theta: Theta, steps: Steps) -> Float[Array, " 3*steps"]:
    """For each step: its integrated hazard, the time lived in it, and mu at its start."""
    mu = curve.hazard(model, theta, jnp.asarray(steps.start))
    return jnp.concatenate([*follow(model, theta, steps, 0.0), mu])


def present_value(model: Model, theta: Theta, payments: Payments) -> Float[Array, " 1"]:
    """NaN if it rests on an invalid hazard, or if lives go on too long for it to be finite."""
    integral, lived = follow(model, theta, payments.steps, jnp.asarray(payments.force_of_interest))
    alive, gone = _reaching(integral)
    worth = jnp.where(payments.lump > 0, alive * payments.lump, 0.0)
    worth += jnp.where(payments.flow > 0, alive * lived * payments.flow, 0.0)
    worth = jnp.where(gone & jnp.isnan(worth), 0.0, worth)
    total = worth.sum()
    return jnp.where(worth[-1] > ENDLESS * total, jnp.nan, total)[None]


def mode(model: Model, theta: Theta, steps: Steps) -> Float[Array, " 1"]:
    """The age of the highest peak in the density of deaths, other than at the first age."""
    integral, _ = follow(model, theta, steps, 0.0)
    width = jnp.asarray(steps.width)
    middle = steps.start + width / 2
    density = _reaching(integral)[0] * -jnp.expm1(-integral) / width
    inner = density[1:-1]
    peak = (inner > density[:-2] * (1 + 1e-9)) & (inner >= density[2:]) & (inner > 1e-12)
    around = jnp.argmax(jnp.where(peak, inner, 0.0)) + jnp.arange(3)
    x, slopes = middle[around], jnp.diff(density[around]) / jnp.diff(middle[around])
    age = (x[0] + x[1]) / 2 + (x[2] - x[0]) / 2 * slopes[0] / (slopes[0] - slopes[1])
    if not model.yearly:

        def log_slope(at: Scalar) -> Scalar:
            log_mu, slope = jax.jvp(lambda u: model.log_mu(theta, u[None])[0], (at,), (1.0,))
            return slope - jnp.exp(log_mu)

        def newton(_: int, at: Scalar) -> Scalar:
            value, slope = jax.jvp(log_slope, (at,), (1.0,))
            return at - value / slope

        exact = jax.lax.fori_loop(0, 5, newton, age)
        age = jnp.where((exact > x[0]) & (exact < x[2]), exact, age)
    return jnp.where(peak.any(), age, jnp.nan)[None]


def _reaching(integral: Ages) -> tuple[Ages, Bool[Array, " steps"]]:
    alive = jnp.exp(-jnp.cumsum(jnp.append(0.0, integral[:-1])))
    return alive, jnp.cumsum(alive < NEGLIGIBLE) > 0
