"""Independent causes of death, whose hazards add."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, permutations
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import InputError
from jaxmort.models.base import Theta
from jaxmort.models.crude import Crude
from jaxmort.models.declaration import Law, Parameter, Starts

_MOST_ORDERS = 6
_HAZARD = "mu(x) = "


class Competing(Law):
    """A sum of laws. A name that several of them use gains the number of its law, as in b_2."""

    laws: tuple[Law, ...]

    @classmethod
    def of(cls, *laws: object) -> Self:
        parts: list[Law] = []
        for law in laws:
            if not isinstance(law, Law):
                raise InputError(
                    f"Only laws add as competing causes, and {getattr(law, 'name', law)!r} is not "
                    "one. Use an instance such as Gompertz(), or make one with jaxmort.law."
                )
            parts += law.laws if isinstance(law, Competing) else [law]
        return cls(tuple(parts))

    def confirm(self) -> None:
        for law in self.laws:
            law.confirm()

    @property
    def name(self) -> str:  # type: ignore[override]
        return "+".join(law.label for law in self.laws)

    @property
    def formula(self) -> str:  # type: ignore[override]
        parts = [
            _renamed(law.formula, dict(zip(law.names, names, strict=True)))
            for law, names in self._shared_out(self.names)
        ]
        if all(part.startswith(_HAZARD) for part in parts):
            return _HAZARD + " + ".join(part.removeprefix(_HAZARD) for part in parts)
        return "the sum of the hazards of " + "; ".join(parts)

    @property
    def source(self) -> str:  # type: ignore[override]
        return "; ".join(dict.fromkeys(law.source for law in self.laws if law.source))

    @property
    def yearly(self) -> bool:  # type: ignore[override]
        return any(law.yearly for law in self.laws)

    @property
    def signed(self) -> bool:  # type: ignore[override]
        return any(law.signed for law in self.laws)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        own = [parameter for law in self.laws for parameter in law.parameters]
        names = _distinct([law.names for law in self.laws])
        return tuple(replace(each, name=name) for each, name in zip(own, names, strict=True))

    @property
    def limiting_ages(self) -> tuple[str, ...]:
        return tuple(
            name
            for law, names in self._shared_out(self.names)
            for own, name in zip(law.names, names, strict=True)
            if own in law.limiting_ages
        )

    def centred(self, first: np.ndarray, last: np.ndarray, held: frozenset[str]) -> Self:
        parts = []
        for law, names in self._shared_out(self.names):
            own = (own for own, name in zip(law.names, names, strict=True) if name in held)
            parts.append(law.centred(first, last, frozenset(own)))
        return type(self)(tuple(parts))

    def reported(self, theta: Theta) -> Theta:
        return jnp.concatenate([law.reported(own) for law, own in self._shared_out(theta)])

    def raised(self, theta: np.ndarray, by: float) -> np.ndarray | None:
        return _joined([law.raised(own, by) for law, own in self._shared_out(theta)])

    def hastened(self, theta: np.ndarray, by: float) -> np.ndarray | None:
        return _joined([law.hastened(own, by) for law, own in self._shared_out(theta)])

    def causes(self, x: Array, *values: Array) -> dict[str, Array]:
        parts = [law.causes(x, *own) for law, own in self._shared_out(values)]
        hazards = [hazard for part in parts for hazard in part.values()]
        return dict(zip(_distinct([tuple(part) for part in parts]), hazards, strict=True))

    def hazard(self, x: Array, *values: Array) -> Array:
        return jnp.asarray(sum(law.hazard(x, *own) for law, own in self._shared_out(values)))

    @property
    def long_steps(self) -> bool:
        return all(law.long_steps for law in self.laws)

    def integral(self, start: Array, width: Array, *values: Array) -> Array:
        parts = self._shared_out(values)
        return jnp.asarray(sum(law.integral(start, width, *own) for law, own in parts))

    def starts(self, crude: Crude) -> Starts:
        """Each law takes an equal share of the hazard; then nearly all of it, in turn; then a
        band of ages of its own, in each order."""
        count = len(self.laws)
        rank = jnp.cumsum(crude.weight > 0) / jnp.maximum(jnp.sum(crude.weight > 0), 1)
        edges = np.linspace(0, 1, count + 1) ** 2  # the young ages hold the most detail
        bands = [
            jnp.where((rank > edges[i]) & (rank <= edges[i + 1]), 1.0, 1e-12) for i in range(count)
        ]
        plans: list[list[tuple[float, Any]]] = [[(1 / count, 1.0)] * count]
        plans += [[(0.9 if i == j else 0.1, 1.0) for i in range(count)] for j in range(count)]
        plans += [
            [(0.7, bands[i]) for i in order]
            for order in islice(permutations(range(count)), _MOST_ORDERS)
        ]
        return [
            [
                value
                for law, (share, band) in zip(self.laws, plan, strict=True)
                for value in law.starts(
                    Crude(crude.age, share * crude.hazard, band * crude.weight)
                )[0]
            ]
            for plan in plans
        ]

    def _shared_out(self, values: Any) -> Iterator[tuple[Law, Any]]:
        first = 0
        for law in self.laws:
            yield law, values[first : first + len(law.parameters)]
            first += len(law.parameters)


def _joined(parts: list[np.ndarray | None]) -> np.ndarray | None:
    known = [part for part in parts if part is not None]
    return np.concatenate(known) if len(known) == len(parts) else None


def _renamed(formula: str, names: dict[str, str]) -> str:
    return re.sub(r"\w+\b(?!\()", lambda word: names.get(word[0], word[0]), formula)


def _distinct(groups: Sequence[Sequence[str]]) -> list[str]:
    uses = Counter(name for group in groups for name in group)
    return [
        f"{name}_{number}" if uses[name] > 1 else name
        for number, group in enumerate(groups, 1)
        for name in group
    ]
