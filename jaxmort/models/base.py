"""What the engine asks of any model."""

from collections.abc import Callable
from functools import partial, reduce
from types import ModuleType
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, Scalar

from jaxmort.gauss import unit_rule
from jaxmort.linear import computed_once
from jaxmort.models.crude import Crude

AnyArray = Array | np.ndarray
"""JAX's inside a kernel. Outside, NumPy's, with a first axis of curves."""

Theta = Float[Array, " theta"]
"""A model's parameters on the scale that the solver works on, where bounds form a box."""

Built = TypeVar("Built")
Flags = Bool[Array, " theta"]
Ages = Float[Array, " ages"]


class Specification:
    """A model as a user asks for it. Its family makes a `Model` of it for each curve."""

    name: ClassVar[str]
    formula: ClassVar[str]
    source: ClassVar[str] = ""
    ages: ClassVar[tuple[int, int] | None] = None
    """The human ages that it is meant for. It is fitted to whichever ages it is given."""
    yearly: ClassVar[bool] = False
    infant_rule: ClassVar[bool] = False
    """See `Model`."""
    keeps_open_class: ClassVar[bool] = False
    """Whether an open class is fitted by default, however few of the deaths it holds."""


class Model(eqx.Module):
    """A force of mortality, as pure JAX functions of `theta` for one curve."""

    yearly: ClassVar[bool] = False
    """Whether the model is defined year by year, so that a step must not span a birthday."""
    infant_rule: ClassVar[bool] = False
    """Whether its shape within the first year means nothing, so that a human rule says when
    infants die. That holds of a yearly model too."""
    tail: ClassVar[str] = ""
    """What is assumed outside the fitted ages, unless a formula simply goes on."""
    may_fall: ClassVar[bool] = False
    """Whether its hazard is meant to fall at old ages, and so is not held level there."""
    has_prior: ClassVar[bool] = False
    """Whether the penalty says how far true curves vary, so that every interval must count it."""

    @property
    def label(self) -> str:
        """The name in results."""
        raise NotImplementedError

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the reported parameters."""
        raise NotImplementedError

    def reported(self, theta: Theta) -> Theta:
        """The parameters of the documented formula, one for each entry of `theta`."""
        raise NotImplementedError

    def pinned(self, theta: Theta, on_bound: Flags) -> Flags:
        """The reported parameters that a bound holds, given the entries of `theta` on one."""
        return on_bound

    @property
    def strides(self) -> Float[np.ndarray, " theta"] | float:
        """The most that one step of a search may move each entry of `theta`."""
        return np.inf

    @property
    def positive(self) -> frozenset[str]:
        """The reported parameters whose intervals are taken in logs."""
        return frozenset()

    @property
    def knot_positions(self) -> range:
        """Where in `theta` the knots lie."""
        return range(0)

    def knot_vector(self, reported: np.ndarray) -> tuple[np.ndarray, int, float]:
        """A spline's knots and degree, as SciPy takes them, and the power of age that it is in."""
        return np.empty(0), 0, 1.0

    def penalty(self) -> Float[Array, "terms theta"] | None:
        """A fit also minimises half the sum of the squares of `penalty() @ theta`."""
        return None

    @property
    def long_steps(self) -> bool:
        """Whether `step_integrals` holds for one step of any length."""
        return False

    @property
    def jumps(self) -> bool:
        """Whether the hazard jumps, as at each birthday, so that a peak in a step means nothing."""
        return self.yearly

    def at(self, row: Float[AnyArray, " columns"]) -> "Model":
        """The model for a unit with this row of a design."""
        return self

    def conditional(self) -> "Model":
        """The model for a life whose frailty is 1. It takes the same `theta`."""
        return self

    def frailty_variance(self, theta: Theta) -> Scalar:
        return jnp.zeros(())

    def raised(self, theta: np.ndarray, by: float) -> np.ndarray | None:
        """The `theta` of exp(`by`) times this hazard, if the model has a free level."""
        return None

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray | None:
        """The `theta` of this curve on a clock exp(`by`) times as fast, if the model has one."""
        return None

    def uncentred(self) -> "Model":
        """The same curves, with each entry of `theta` for one parameter. Only for laws."""
        raise NotImplementedError

    def theta_of(self, values: Any, xp: ModuleType = np) -> Any:
        """The `theta` of an unfitted model, from reported parameters along the last axis."""
        raise NotImplementedError

    def values_of(self, theta: Any, xp: ModuleType = np) -> Any:
        """The inverse of `theta_of`."""
        raise NotImplementedError

    def guesses(self, crude: Crude) -> Float[Array, "starts theta"]:
        """Starts that the model reads off the data."""
        return jnp.zeros((0, len(self.names)))

    def components(self, theta: Theta, x: Ages) -> dict[str, Ages]:
        """The hazard of each cause, if the model tells causes apart. They add up to `mu`."""
        return {}

    def mu(self, theta: Theta, x: Ages) -> Ages:
        raise NotImplementedError

    def log_mu(self, theta: Theta, x: Ages) -> Ages:
        return jnp.log(self.mu(theta, x))

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        """The integral of mu over each step. Steps are short, and either disjoint or identical."""
        raise NotImplementedError


def integral_in_steps(
    model: Model, theta: Theta, start: Scalar, end: Scalar, n_steps: int
) -> Scalar:
    """The integral of mu over a span of any length. A yearly model's steps end at birthdays."""
    if n_steps == 1 and not model.yearly:
        return model.step_integrals(theta, start[None], (end - start)[None])[0]
    index = np.arange(n_steps + 1.0)
    edges = start + (end - start) * index / n_steps
    if model.yearly:
        edges = jnp.clip(jnp.floor(start) + index, start, end)
    return jnp.sum(model.step_integrals(theta, edges[:-1], jnp.diff(edges)))


def quadrature(f: Callable[[Array], Array], start: Ages, width: Ages, nodes: int) -> Ages:
    """Gauss-Legendre integrals over each step. `f` maps ages of shape (nodes, steps) to values."""
    points, weights = (column[:, None] for column in unit_rule(nodes))
    return width * jnp.sum(weights * f(start[None] + points * width[None]), axis=0)


def graded_quadrature(f: Callable[[Array], Array], start: Ages, width: Ages) -> Ages:
    """`quadrature` for any hazard: in the youngest step the nodes crowd towards its start, since
    a hazard may be steep or infinite at birth. `f` maps a flat array of ages to values."""
    (points, weights), (fine, fine_weights) = unit_rule(6), unit_rule(32)
    youngest = jnp.argmin(start)
    ages = start[None] + points[:, None] * width[None]
    crowded = start[youngest] + fine**6 * width[youngest]
    values, first = jnp.split(f(jnp.append(ages, crowded)), [ages.size])
    first_mean = jnp.sum(6 * fine**5 * fine_weights * first)
    means = jnp.sum(weights[:, None] * values.reshape(ages.shape), axis=0)
    return width * jnp.where(start == start[youngest], first_mean, means)


def holding(
    breaks: Float[Array, " breaks"], start: Ages, end: Ages
) -> tuple[Float[Array, "breaks steps"], Float[Array, " breaks"]]:
    """Which steps each break lies inside, and where that step ends: at the break, if there is none.

    A rule is exact only where the hazard is smooth. So a spline cuts a step into one part from its
    start, and one from each break inside it.
    """
    inside = (start[None] < breaks[:, None]) & (breaks[:, None] < end[None])
    inside = inside.astype(end.dtype)
    copies = inside.sum(axis=1)
    return inside, jnp.where(copies > 0, inside @ end / jnp.maximum(copies, 1), breaks)


def earlier(a: Array, b: Array) -> Array:
    # jnp.minimum would split the derivative between the two at a tie.
    return jnp.where(a < b, a, b)


def elementwise(f: Callable[..., Array]) -> Callable[..., Array]:
    """`f`, whose output `i` depends only on entry `i` of each argument, made cheap to linearise.

    One reverse pass gives all its partial derivatives, so a Jacobian does not repeat the work
    inside `f` for every parameter.
    """
    wrapped = jax.custom_jvp(f)

    @partial(wrapped.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value, pull_back = jax.vjp(f, *primals)
        pairs = zip(pull_back(jnp.ones_like(value)), tangents, strict=True)
        moving = [(slope, move) for slope, move in pairs if not isinstance(move, SymbolicZero)]
        value, slopes = computed_once((value, [slope for slope, _ in moving]))
        return value, reduce(jnp.add, map(jnp.multiply, slopes, [move for _, move in moving]))

    return wrapped


def with_arrays(container: Callable[..., Built], *fields: object, **named: object) -> Built:
    """Fill a container that holds NumPy's arrays outside a kernel, and JAX's inside."""
    return container(*fields, **named)
