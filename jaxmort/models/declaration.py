"""A law of mortality as a short declaration: formula, parameters, bounds and starts."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import singledispatch
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmort.elementary import log1p
from jaxmort.linear import computed_once
from jaxmort.models.base import Ages, Model, Specification, Theta, graded_quadrature, with_arrays
from jaxmort.models.crude import Crude
from jaxmort.tracing import changed_since, fingerprint

Starts = Sequence[Sequence[ArrayLike]]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a law. With `log` it is positive, and is searched on the log scale.

    `stride` is the most that one step of the search may move it, on that scale. It keeps a term
    from leaping to where the data no longer feel it.
    """

    name: str
    meaning: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    log: bool = False
    stride: float = math.inf

    def internal(self, value: ArrayLike, xp: ModuleType = np) -> Any:
        """`value` on the solver's scale, computed with NumPy or `jax.numpy`."""
        if not self.log:
            return value
        return xp.where(xp.less_equal(value, 0), -xp.inf, xp.log(xp.maximum(value, 1e-300)))

    def natural(self, internal: ArrayLike, xp: ModuleType = jnp) -> Any:
        return xp.exp(internal) if self.log else internal


class Limit(NamedTuple):
    """The point on a bound to which a plateau leads, by the parameters that change."""

    values: Mapping[str, ArrayLike]
    floors: Mapping[str, ArrayLike]
    """Lower bounds that depend on the curve, where the declared ones would give a freakish one."""


class Law(Model, Specification):
    """Subclasses declare `name`, `formula`, `parameters`, `hazard` (or `causes`) and `starts`, and
    `integral` if it has a closed form. Their methods take the parameters in the declared order.

    Laws add as competing causes: `Gompertz() + Weibull()`.
    """

    signed: ClassVar[bool] = False
    """Whether the formula can give a negative hazard within the parameters' bounds."""
    parameters: ClassVar[tuple[Parameter, ...]]
    level_powers: ClassVar[tuple[int, ...]] = ()
    """With a free level, a factor on the hazard multiplies each parameter by this power of it."""
    _reverse_mode: ClassVar[bool] = False
    """Whether to differentiate `integral` by a reverse pass for each step, which pays where it has
    a closed form in many parameters."""
    fingerprint: str = eqx.field(static=True, default="", kw_only=True, repr=False)
    """What a user's law computed when the fit began. Compiled code is kept under it."""

    def stamped(self) -> Self:
        """A copy with the fingerprint of today's code and variables."""
        copied, probe = copy(self), (np.ones(3), np.ones(len(self.names)))
        object.__setattr__(copied, "fingerprint", fingerprint(self._computed, *probe))
        return copied

    def confirm(self) -> None:
        if self.fingerprint and self.fingerprint != self.stamped().fingerprint:
            raise changed_since(f"The law {self.name}")

    def _computed(self, x: Array, values: Array) -> object:
        crude = with_arrays(Crude, x, x, x)
        return self.causes(x, *values), self.integral(x, x, *values), self.starts(crude)

    def hazard(self, x: Array, *values: Any, **_: Any) -> Array:
        """The force of mortality at ages `x`, an array of any shape."""
        if type(self).causes is Law.causes:
            raise NotImplementedError("it defines neither hazard nor causes")
        return jnp.asarray(sum(self.causes(x, *values).values()))

    def causes(self, x: Array, *values: Any, **_: Any) -> dict[str, Array]:
        """The named hazards that add up to `hazard`."""
        return {self.name: self.hazard(x, *values)}

    def integral(self, start: Array, width: Array, *values: Any, **_: Any) -> Array:
        """The integral of the hazard from `start` to `start + width`."""
        return graded_quadrature(lambda x: self.hazard(x, *values), start, width)

    def starts(self, crude: Crude) -> Starts:
        """One or more sets of starting values. The fit keeps the best optimum reached, and skips
        a set that holds NaN."""
        raise NotImplementedError("it defines no starts")

    def __add__(self, other: "Law | str") -> "Law":
        return add_causes(self, other)

    def __radd__(self, other: str) -> "Law":
        return add_causes(other, self)

    @property
    def label(self) -> str:
        return self.name

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def positive(self) -> frozenset[str]:
        return frozenset(parameter.name for parameter in self.parameters if parameter.log)

    @property
    def strides(self) -> Float[np.ndarray, " theta"]:
        return np.array([parameter.stride for parameter in self.parameters])

    @property
    def long_steps(self) -> bool:
        return type(self).integral is not Law.integral and not self.yearly

    @property
    def limiting_ages(self) -> tuple[str, ...]:
        """The parameters that must exceed the oldest age in the data."""
        return ()

    def reported(self, theta: Theta) -> Theta:
        return jnp.stack(self._values(theta))

    def mu(self, theta: Theta, x: Ages) -> Ages:
        return self.hazard(x, *self._values(theta))

    def step_integrals(self, theta: Theta, start: Ages, width: Ages) -> Ages:
        integrate = _reverse_integrals if self._reverse_mode else _integrals
        integrals = integrate(theta, self, start, width)
        # A likelihood would reward a negative hazard wherever nobody died.
        return jnp.where(integrals >= 0, integrals, jnp.nan)

    def components(self, theta: Theta, x: Ages) -> dict[str, Ages]:
        causes = self.causes(x, *self._values(theta))
        return {name: jnp.broadcast_to(hazard, jnp.shape(x)) for name, hazard in causes.items()}

    def centred(self, first: np.ndarray, last: np.ndarray, held: frozenset[str]) -> Self:
        """The law for curves on these ages, with a leading axis of curves on any array in it.

        A law whose parameters are hard to solve for on the true age scale puts `theta` on a
        centred age, and undoes that in `reported`. It must not do so to parameters that are `held`
        by the user's values or bounds, since those apply to single entries of `theta`.
        """
        return self

    def raised(self, theta: np.ndarray, by: float) -> np.ndarray | None:
        if len(self.level_powers) != len(theta):
            return None
        change, in_logs = by * np.array(self.level_powers), [each.log for each in self.parameters]
        return np.where(in_logs, theta + change, theta * np.exp(change))

    def uncentred(self) -> Self:
        leaves = jax.tree.leaves(self)
        first = np.zeros(np.shape(leaves[0]) if leaves else ())
        return self.centred(first, first + 1, frozenset(self.names))

    def theta_of(self, values: Any, xp: ModuleType = np) -> Any:
        pairs = enumerate(self.parameters)
        return xp.stack([each.internal(values[..., at], xp) for at, each in pairs], axis=-1)

    def values_of(self, theta: Any, xp: ModuleType = np) -> Any:
        pairs = enumerate(self.parameters)
        return xp.stack([each.natural(theta[..., at], xp) for at, each in pairs], axis=-1)

    def limit(self, stalled: Mapping[str, np.ndarray]) -> Limit:
        """Where to finish searches that have stalled on a plateau, at these parameters."""
        return Limit({}, {})

    def guesses(self, crude: Crude) -> Float[Array, "starts theta"]:
        """`starts` on the solver's scale."""
        columns = jnp.array(self.starts(crude), dtype=float).T
        pairs = zip(self.parameters, columns, strict=True)
        return jnp.stack([each.internal(values, jnp) for each, values in pairs], axis=1)

    def _values(self, theta: Theta) -> list[Array]:
        return [parameter.natural(theta[i]) for i, parameter in enumerate(self.parameters)]


@singledispatch
def add_causes(first: object, second: object) -> Law:
    """The sum of two laws. The catalogue, which knows them by name, registers how it is made."""
    raise NotImplementedError


def _integrals(theta: Theta, law: Law, start: Ages, width: Ages) -> Ages:
    return law.integral(start, width, *law._values(theta))


_reverse_integrals = eqx.filter_custom_jvp(_integrals)


@_reverse_integrals.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Ages, Ages]:
    if tangents[0] is None or jax.tree.leaves(tangents[1:]):
        return eqx.filter_jvp(_integrals, primals, tangents)
    theta, *rest = primals
    each_step = jax.vmap(jax.value_and_grad(_integrals), (None, None, 0, 0))
    integrals, partials = each_step(list(theta), *rest)
    integrals, partials = computed_once((integrals, partials))
    return integrals, jnp.asarray(sum(tangents[0][i] * each for i, each in enumerate(partials)))


class YearlyLaw(Law):
    """A law of q(x) at whole ages. Its hazard is -ln(1 - q(x)) through each year of age.

    Subclasses declare `terms`, which add up to q(x) or, with `odds`, to q(x) / (1 - q(x)).
    """

    yearly = True
    odds: ClassVar[bool] = False

    def terms(self, x: Array, *values: Any, **_: Any) -> dict[str, Array]:
        raise NotImplementedError("it defines no terms")

    def hazard(self, x: Array, *values: Any, **_: Any) -> Array:
        return self._hazard_of(sum(self.terms(_birthday(x), *values).values()))

    def causes(self, x: Array, *values: Any, **_: Any) -> dict[str, Array]:
        """Each term's share of the year's deaths is its share of the hazard."""
        terms = self.terms(_birthday(x), *values)
        total = sum(terms.values())
        factor = self._hazard_of(total) / jnp.where(total == 0, 1.0, total)
        return {name: term * factor for name, term in terms.items()}

    def integral(self, start: Array, width: Array, *values: Any, **_: Any) -> Array:
        return width * self.hazard(start, *values)

    def _hazard_of(self, total: ArrayLike) -> Array:
        return log1p(jnp.asarray(total)) if self.odds else -log1p(-jnp.asarray(total))


def _birthday(x: Array) -> Array:
    return jnp.floor(x + 1e-9)
