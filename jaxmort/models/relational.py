"""Models that borrow their shape from other curves: what a user asks for, and one curve's rates."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.models.base import Ages, AnyArray, Model, Specification, Theta

YEARS = np.arange(111.0)
"""The ages that have a rate of their own. Above the last the hazard is level."""
KNOTS = np.array([0, 1, 2, 3, 5, 7, *range(10, 23, 2), 25, 28, 32, 36, *range(40, 111, 5)], float)
"""Those of `Learned`."""


@dataclass(frozen=True, eq=False, repr=False)
class Borrowed:
    """Other curves, boiled down to what a fit needs of them. `keys` has an entry for each row."""

    keys: Mapping[str, np.ndarray]

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)[1:]}

    def encode(self) -> dict[str, Any]:
        keys = {name: list(map(str, column)) for name, column in self.keys.items()}
        return {"keys": keys, **{name: array.tolist() for name, array in self.arrays.items()}}

    @classmethod
    def decode(cls, saved: Mapping[str, Any]) -> "Borrowed":
        keys = {name: np.array(column, object) for name, column in saved["keys"].items()}
        return cls(keys, *(np.array(saved[each.name], float) for each in fields(cls)[1:]))

    def __repr__(self) -> str:
        digest = hashlib.sha256(repr(self.encode()).encode()).hexdigest()
        return f"<{type(self).__name__} {digest[:16]}>"


@dataclass(frozen=True, eq=False, repr=False)
class Library(Borrowed):
    """A mixture of normal distributions of ln mu at `KNOTS`."""

    shares: Float[np.ndarray, " groups"]
    means: Float[np.ndarray, "groups knots"]
    covariances: Float[np.ndarray, "groups knots knots"]


@dataclass(frozen=True, eq=False, repr=False)
class Standards(Borrowed):
    log_mu: Float[np.ndarray, "standards years"]
    ages: Float[np.ndarray, "standards 2"]
    """Those that each one was given for. At the others its rates are filled in."""


class Borrowing(Specification):
    yearly = True
    keeps_open_class = True


@dataclass(frozen=True)
class Learned(Borrowing):
    """Any human curve, steadied by a prior that is learned from a library of real ones.

    Args:
        library: your own curves, as `read` returns or takes them. They may be the very batch that
            is fitted. By default a summary of the Human Mortality Database serves.
    """

    name: ClassVar[str] = "learned"
    formula: ClassVar[str] = "ln mu(x) = log_mu_k at each knot k, and linear in whole age between"

    library: object = None


@dataclass(frozen=True)
class Topals(Borrowing):
    """A standard's log rates plus a broken line, with a penalty on its steps.

    Args:
        standard: a table, a file or a fit, with one curve or with curves that the data's keys tell
            apart. By default a recent low-mortality curve of each sex.
    """

    name: ClassVar[str] = "topals"
    formula: ClassVar[str] = (
        "ln mu(x) = ln standard(x) + offset_k at each knot k, and linear in whole age between"
    )
    source: ClassVar[str] = "de Beer (2012); Gonzaga and Schmertmann (2016)"

    standard: object = None


@dataclass(frozen=True)
class Brass(Borrowing):
    """The relational logit: a standard's survivors, moved in level and in tilt.

    Args:
        standard: as for `Topals`.
    """

    name: ClassVar[str] = "brass"
    formula: ClassVar[str] = "Y(x) = alpha + beta Y_standard(x), where Y = ln((1 - l) / l) / 2"
    source: ClassVar[str] = "Brass (1971)"

    standard: object = None


class Related(Model):
    """A hazard for each year of age, made from a standard's."""

    yearly = True

    standard: Float[AnyArray, " years"]
    """ln mu at `YEARS`."""

    def rates(self, theta: Theta) -> Float[Array, " years"]:
        raise NotImplementedError

    def mu(self, theta: Theta, x: Ages) -> Ages:
        return self.rates(theta)[jnp.clip(jnp.floor(x + 1e-9), 0, YEARS[-1]).astype(int)]

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        return width * self.mu(theta, start)


class BrokenLine(Related):
    """`theta` is the distance from the standard at each knot. `root @ theta` is standard normal
    under the prior."""

    has_prior = True

    knots: Float[AnyArray, " theta"]
    root: Float[AnyArray, "terms theta"]
    origin: Float[AnyArray, " theta"]
    """The reported parameters where `theta` is 0."""
    called: tuple[str, tuple[str, ...]] = eqx.field(static=True)

    @property
    def label(self) -> str:
        return self.called[0]

    @property
    def names(self) -> tuple[str, ...]:
        return self.called[1]

    @property
    def strides(self) -> float:
        return 3.0

    def reported(self, theta: Theta) -> Theta:
        return theta + self.origin

    def penalty(self) -> Float[Array, "terms theta"]:
        return jnp.asarray(self.root)

    def rates(self, theta: Theta) -> Float[Array, " years"]:
        return jnp.exp(self.standard + theta @ hats(jnp.asarray(self.knots)))


def hats(knots: Float[AnyArray, "*curves knots"]) -> Any:
    """Each knot's share in each of `YEARS`."""
    xp, left = knots.__array_namespace__(), knots[..., :-1, None]
    years = YEARS.reshape((1,) * knots.ndim + (-1,))
    risen = xp.clip((years - left) / (knots[..., 1:, None] - left), 0, 1)
    ones = xp.ones_like(risen[..., :1, :])
    return -xp.diff(xp.concatenate([ones, risen, 0 * ones], axis=-2), axis=-2)


class Logit(Related):
    """`theta` is alpha and ln beta."""

    @property
    def label(self) -> str:
        return Brass.name

    @property
    def names(self) -> tuple[str, ...]:
        return ("alpha", "beta")

    @property
    def positive(self) -> frozenset[str]:
        return frozenset({"beta"})

    @property
    def strides(self) -> float:
        return 1.0

    def reported(self, theta: Theta) -> Theta:
        return jnp.stack([theta[0], jnp.exp(theta[1])])

    def rates(self, theta: Theta) -> Float[Array, " years"]:
        passed = np.tri(len(YEARS)) @ jnp.exp(self.standard)
        log_odds = passed + jnp.log(-jnp.expm1(-passed))
        return jnp.diff(jax.nn.softplus(2 * theta[0] + jnp.exp(theta[1]) * log_odds), prepend=0.0)
