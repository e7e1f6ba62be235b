"""The deaths that a fit with covariates expects in each age class, over all its units."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.models.base import Model, Theta
from jaxmort.objectives.cells import Cells, PerCell
from jaxmort.objectives.pooled import Lives, Member, PooledCells
from jaxmort.runtime.kernel import Count, Kernel, map_rows


@Kernel
def expected_by_class(rows: tuple[Model, Array, PooledCells, Cells], count: Count) -> Array:
    """As the size that each class would need to expect them at the model's own covariates."""

    def one(model: Model, theta: Theta, pooled: PooledCells, classes: Cells) -> PerCell:
        def of_lives(lives: Lives) -> Array:
            # A death in an interval is taken to lie at its middle.
            exit = lives.exit if lives.upper is None else (lives.exit + lives.upper) / 2

            def within(edges: Array) -> Array:
                start, end = jnp.maximum(lives.entry, edges[0]), jnp.minimum(exit, edges[1])
                seen = end > start
                start, end = jnp.where(seen, start, lives.entry), jnp.where(seen, end, exit)
                integral = replace(lives, n_steps=1 + model.yearly).integral(
                    model, theta, start, end
                )
                lived = jnp.where(seen, lives.weight * (end - start), 0)
                return jnp.array(
                    [jnp.sum(jnp.where(seen, lives.weight * integral, 0)), lived.sum()]
                )

            return jax.lax.map(within, jnp.stack([classes.age, classes.age + classes.span], 1)).T

        def of_member(member: Member) -> Array:
            cells = member.cells
            rates = cells.rate(cells.intensity(model.at(member.row), theta))
            same = _starts(classes)[:, None] == _starts(cells)[None]
            size = (cells.weight > 0) * cells.size
            return jnp.stack([same @ (size * rates), same @ size])

        summed: Any = of_lives if pooled.kind.individual else of_member
        expected, size = pooled.summed(summed)
        return classes.size * expected / size / classes.rate(classes.intensity(model, theta))

    return map_rows(one, rows, count, None)


def _starts(cells: Cells) -> PerCell:
    return cells.age if cells.tail is None else cells.age.at[-1].set(cells.tail[0])
