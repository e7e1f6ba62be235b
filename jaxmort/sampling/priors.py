"""Independent priors on the reported parameters, as JAX functions and as text."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmort.engine.options import Prior, distribution_named
from jaxmort.errors import InputError
from jaxmort.models.base import Model
from jaxmort.models.classical import Gompertz, Weibull
from jaxmort.models.frailty import VARIANCE

Priors = Mapping[str, Any] | Prior | None

# Up to a constant, of z = (value - loc) / scale and of SciPy's shape arguments.
LOG_DENSITIES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "norm": lambda z, a, b: -(z**2) / 2,
    "halfnorm": lambda z, a, b: -(z**2) / 2,
    "truncnorm": lambda z, a, b: -(z**2) / 2,
    "lognorm": lambda z, s, _: -jnp.log(z) - (jnp.log(z) / s) ** 2 / 2,
    "uniform": lambda z, a, b: 0 * z,
    "loguniform": lambda z, a, b: -jnp.log(z),
    "expon": lambda z, a, b: -z,
    "gamma": lambda z, a, _: (a - 1) * jnp.log(z) - z,
    "invgamma": lambda z, a, _: -(a + 1) * jnp.log(z) - 1 / z,
    "beta": lambda z, a, b: (a - 1) * jnp.log(z) + (b - 1) * jnp.log1p(-z),
    "t": lambda z, df, _: -(df + 1) / 2 * jnp.log1p(z**2 / df),
    "cauchy": lambda z, a, b: -jnp.log1p(z**2),
    "halfcauchy": lambda z, a, b: -jnp.log1p(z**2),
    "laplace": lambda z, a, b: -jnp.abs(z),
    "power": lambda z, a, _: (a - 1) * jnp.log(z),
}
_WIDE, _WIDE_LOG, _WIDE_EFFECT = 1e4, 100.0, 10 / 3
"""Standard deviations: of a parameter, of its log, and of a coefficient in large changes."""


class Density(NamedTuple):
    family: str
    loc: float = 0.0
    scale: float = 1.0
    shapes: tuple[float, float] = (0.0, 0.0)
    support: tuple[float, float] = (-np.inf, np.inf)
    text: str = ""

    @classmethod
    def of(cls, name: str, given: Any) -> "Density":
        frozen = distribution_named(given) if isinstance(given, str) else given
        family = getattr(getattr(frozen, "dist", None), "name", None)
        if family not in LOG_DENSITIES or np.isnan(frozen.support()).any():
            raise InputError(
                f"The prior of {name} is {given!r}. Give a distribution of scipy.stats with its "
                f"arguments, as in 'norm:1.1,0.02', from: {', '.join(list(LOG_DENSITIES)[:-1])}."
            )
        shapes = (frozen.dist.shapes or "").replace(",", " ").split()
        named = dict.fromkeys(shapes, 0.0) | {"loc": 0.0, "scale": 1.0}
        named |= dict(zip(named, frozen.args, strict=False)) | frozen.kwds
        *own, loc, scale = map(float, named.values())
        text = f"{family}:{','.join(f'{each:.6g}' for each in named.values())}"
        return cls(family, loc, scale, (*own, 0.0, 0.0)[:2], frozen.support(), text)  # type: ignore[arg-type]


def chosen(priors: Priors, model: Model) -> dict[str, Density]:
    """Those that the user gave. A `Prior` is that of the exact Bayes method."""
    if isinstance(priors, Prior):
        if type(model) not in (Gompertz, Weibull):
            raise InputError("A Prior is for gompertz and weibull. Give a dictionary by parameter.")
        (level, shape), (alpha, beta) = model.names, (priors.alpha, priors.beta)
        proper = beta < np.inf
        text = f"gamma:{alpha:g},0,{beta:g}"
        gamma = Density(
            "gamma" if proper else "power", 0, beta if proper else 1, (alpha, 0), text=text
        )
        flat = Density("uniform", text="flat")
        return {
            level: gamma,
            shape: flat if priors.shape is None else Density.of(shape, priors.shape),
        }
    if not isinstance(priors or {}, Mapping):
        raise InputError("priors is a dictionary by parameter, as in {'c': 'norm:1.1,0.02'}.")
    for name in (priors or {}).keys() - set(model.names):
        raise InputError(f"There is no parameter '{name}'. Choose from: {', '.join(model.names)}.")
    return {name: Density.of(name, each) for name, each in (priors or {}).items()}


def default(log: bool, lower: float, upper: float, large: float | None) -> Density:
    """Nearly flat on the scale of the search. `large` is a large change in a coefficient."""
    if large is None and upper - lower < np.inf and (lower > 0 or not log):
        if log:
            return Density("loguniform", text=f"loguniform:{lower:.6g},{upper:.6g}")
        return Density("uniform", text=f"uniform:{lower:.6g},{upper - lower:.6g}")
    if log:
        return Density("lognorm", shapes=(_WIDE_LOG, 0), text=f"lognorm:{_WIDE_LOG:g}")
    scale = _WIDE if large is None or np.isinf(large) else _WIDE_EFFECT * large
    return Density("norm", scale=scale, text=f"norm:0,{scale:.3g}")


def of_frailty() -> Density:
    """For the variance. Unlike a prior that is flat in its log, it gives no endless weight to 0."""
    return Density.of(VARIANCE, "expon:0,2")
