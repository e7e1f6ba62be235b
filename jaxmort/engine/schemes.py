"""How each kind of data was observed, which decides its layout, test cells and resampling."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Float
from numpy.random import Generator

from jaxmort.data.curves import offsets_from
from jaxmort.engine.blocks import Batch, Block, Layout, PerCurve
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.classes import fitted_open_classes
from jaxmort.engine.layouts.lifetimes import classes_in_years, lifetime_layout
from jaxmort.engine.layouts.sample import Column, lives_of
from jaxmort.engine.layouts.tables import table_layout
from jaxmort.objectives.cells import Cells
from jaxmort.runtime.devices import placement

_MOST_LIVES_AT_ONCE = 2_000_000

Rates = Callable[[Cells], Float[np.ndarray, "1 cells"]]
"""One fitted curve's rates in these cells."""
Samples = Iterator[tuple[Job, list[Batch]]]


@dataclass(frozen=True)
class Scheme:
    """Deaths or rates by age class. Any other way to observe deaths overrides what differs."""

    job: Job

    def lay_out(self, most_rows: int) -> Layout:
        """The curves in padded blocks, with their test cells."""
        return table_layout(self.job, most_rows)

    def compared(self, curves: np.ndarray, block: Block) -> Cells:
        """The age classes in which the data are set beside a fit."""
        return block.cells

    def deaths(self) -> Column:
        """Those that each row of the data brings to the fit."""
        columns = self.job.data.columns
        fitted = np.isfinite(columns["width"]) | fitted_open_classes(self.job)
        return np.nan_to_num(columns["deaths"]) * fitted

    def extent(self) -> tuple[float, float, PerCurve]:
        """The youngest and oldest age, and the age at which each curve's last class starts."""
        age = self.job.data.columns["age"]
        return age.min(), age.max(), age[self.job.data.offsets[1:] - 1]

    def resampled(self, rates: Rates, count: int, random: Generator, dispersion: float) -> Samples:
        """Samples like the one curve: counts drawn from the fit, `dispersion` times as variable."""
        block = self.lay_out(1).batches[0].build()
        drawn = draw_counts(block.cells, rates(block.cells)[0], count, random, dispersion)
        yield self.job, [Batch(np.arange(count), lambda: block._replace(cells=drawn))]


class Individual(Scheme):
    def lay_out(self, most_rows: int) -> Layout:
        return lifetime_layout(self.job, most_rows)

    def compared(self, curves: np.ndarray, block: Block) -> Cells:
        return classes_in_years(self.job, curves, block)

    def deaths(self) -> Column:
        each = (lives_of(self.job.data, curve) for curve in range(len(self.job.data)))
        return np.concatenate([lives["died"] * lives["weight"] for lives in each])

    def extent(self) -> tuple[float, float, PerCurve]:
        data = self.job.data
        return data.columns["entry"].min(), data.columns["exit"].max(), np.zeros(len(data))

    def resampled(self, rates: Rates, count: int, random: Generator, dispersion: float) -> Samples:
        """The lives are resampled, since the model says nothing of how they were censored."""
        data, weight = self.job.data, self.job.data.columns["weight"]
        for samples in rounds(count, rows := len(weight)):
            # Whole weights count lives; others are sampling weights, which stay with their rows.
            if np.all(weight == np.round(weight)):
                drawn = random.multinomial(int(weight.sum()), weight / weight.sum(), samples)
            else:
                drawn = weight * random.multinomial(rows, np.full(rows, 1 / rows), samples)
            columns = {name: np.tile(column, samples) for name, column in data.columns.items()}
            columns["weight"], offsets = 1.0 * drawn.ravel(), offsets_from(np.full(samples, rows))
            job = replace(
                self.job,
                data=replace(data, keys={}, offsets=offsets, columns=columns, covariates={}),
            )
            yield job, lay_out(job, 256).batches


def scheme_of(job: Job) -> Scheme:
    return Individual(job) if job.kind.individual else Scheme(job)


def lay_out(job: Job, most_rows: int) -> Layout:
    """With covariates a block is one fit, as the units of each have a shape of their own."""
    return scheme_of(job).lay_out(1 if job.design else placement().curves(most_rows))


def rounds(samples: int, lives: int) -> list[int]:
    """How many samples to draw at a time, so that memory stays bounded."""
    return np.diff([*range(0, samples, max(_MOST_LIVES_AT_ONCE // lives, 1)), samples]).tolist()


def draw_counts(
    cells: Cells, rates: np.ndarray, samples: int, random: Generator, dispersion: float
) -> Cells:
    """`cells` of one curve, repeated with deaths drawn at these rates."""
    size, real = np.asarray(cells.size[0]), np.asarray(cells.weight[0]) > 0
    drawn = jax.tree.map(lambda array: np.repeat(array, samples, axis=0), cells)
    shape = (samples, len(size))
    if cells.central:
        return replace(drawn, deaths=dispersion * random.poisson(size * rates / dispersion, shape))
    # Fewer lives that each count for more give the larger variance, and take fractional sizes.
    lives = np.maximum(np.round(size / dispersion), 1).astype(np.int64)
    if not cells.kind.fixed_total:
        return replace(drawn, deaths=size * (random.binomial(lives, rates, shape) / lives))
    alive = np.cumprod(np.append(1.0, 1 - rates * real))
    counts = random.multinomial(lives[0], -np.diff(alive, append=0.0), samples)
    at_risk = np.cumsum(counts[:, ::-1], axis=1)[:, :0:-1]
    each = size[0] / lives[0]
    return replace(
        drawn,
        deaths=each * counts[:, :-1],
        size=each * np.maximum(at_risk, 1),
        weight=drawn.weight * (at_risk > 0),
    )
