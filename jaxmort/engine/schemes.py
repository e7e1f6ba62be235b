"""How each kind of data was observed, which decides its layout, test cells and resampling."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from numpy.random import Generator

from jaxmort.data import kinds
from jaxmort.data.episodes import continues, unsplit_rows
from jaxmort.engine.blocks import Batch, Block, Layout, PerCurve
from jaxmort.engine.counts import draw_counts, fitted_rates, samples_from
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.classes import fitted_open_classes
from jaxmort.engine.layouts.groups import Grouped
from jaxmort.engine.layouts.lifetimes import classes_between, classes_in_years, lifetime_layout
from jaxmort.engine.layouts.pooled import lives_in_chunks, pooled_cells, pooled_in, with_members
from jaxmort.engine.layouts.sample import Column, lives_of
from jaxmort.engine.layouts.tables import table_layout
from jaxmort.models.base import Model
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.pooled import Member, PooledCells
from jaxmort.runtime.devices import placement
from jaxmort.runtime.kernel import take_rows

_MOST_DRAWN_AT_ONCE, _ROWS_OF_SAMPLES = 2_000_000, 256

Samples = Iterator[tuple[Job, list[Batch]]]


@dataclass(frozen=True)
class Scheme:
    """Deaths or rates by age class. Any other way to observe deaths overrides what differs."""

    job: Job

    def lay_out(self, most_rows: int) -> Layout:
        """The curves in padded blocks, with their test cells."""
        return table_layout(self.job, most_rows)

    def cells_for(self, model: Model, block: Block) -> Cells:
        """Those that the likelihood of the block's models reads."""
        return block.cells

    def batches_for(self, model: Model) -> list[Batch]:
        """The blocks, with `cells_for` one fitted model."""
        return lay_out(self.job, _ROWS_OF_SAMPLES).batches

    def compared(self, estimates: Estimates, block: Block) -> Cells:
        """The age classes in which the data are set beside these fits."""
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

    def resampled(
        self, fit: Estimates, count: int, random: Generator, dispersion: float
    ) -> Samples:
        """Samples like the one curve: counts drawn from the fit, `dispersion` times as variable."""
        block = self.lay_out(1).batches[0].build()
        drawn = samples_from(fit, block.cells, count, random, dispersion)
        yield self.job, [Batch(np.arange(count), lambda: block._replace(cells=drawn))]


class Individual(Scheme):
    def lay_out(self, most_rows: int) -> Layout:
        return lifetime_layout(self.job, most_rows)

    def compared(self, estimates: Estimates, block: Block) -> Cells:
        return classes_in_years(self.job, cast(np.ndarray, block.curves), block)

    def deaths(self) -> Column:
        each = (lives_of(self.job.data, curve) for curve in range(len(self.job.data)))
        return np.concatenate([lives["died"] * lives["weight"] for lives in each])

    def extent(self) -> tuple[float, float, PerCurve]:
        data = self.job.data
        return data.columns["entry"].min(), data.columns["exit"].max(), np.zeros(len(data))

    def resampled(
        self, fit: Estimates, count: int, random: Generator, dispersion: float
    ) -> Samples:
        """The lives are resampled, since the model says nothing of how they were censored."""
        data, life = self.job.data, unsplit_rows(self.job.data.columns)
        weight = data.columns["weight"][~continues(data.columns)]
        for samples in rounds(count, len(life)):
            # Whole weights count lives; others are sampling weights, which stay with their rows.
            if np.all(weight == np.round(weight)):
                drawn = random.multinomial(int(weight.sum()), weight / weight.sum(), samples)
            else:
                drawn = weight * _times_drawn(len(weight), samples, random)
            columns = {name: np.tile(each, (samples, 1)) for name, each in data.columns.items()}
            job = self.job.on_samples(
                columns | {"weight": 1.0 * drawn[:, life]}, np.arange(len(life))
            )
            yield job, scheme_of(job).batches_for(fit.model)


class _Pooling(Scheme):
    """Each fit pools units that have their own covariates."""

    def lay_out(self, most_rows: int) -> Layout:
        # The units of each fit have a shape of their own, so a block is one fit.
        return super().lay_out(1)

    def cells_for(self, model: Model, block: Block) -> PooledCells:
        return pooled_cells(self.job, cast(np.ndarray, block.curves)[0], block, model)

    def batches_for(self, model: Model) -> list[Batch]:
        def build(batch: Batch) -> Block:
            block = batch.build()._replace(curves=batch.curves)
            return block._replace(cells=self.cells_for(model, block))

        return [Batch(each.curves, partial(build, each)) for each in self.lay_out(1).batches]

    def compared(self, estimates: Estimates, block: Block) -> Cells:
        """With the sizes that give the expected deaths at the covariates that are shown."""
        classes = super().compared(estimates, block)
        if not estimates.fitted[0]:
            return classes
        units = self.cells_for(estimates.model, block)
        of_units = fitted_rates(estimates, pooled_in(classes, units.kind, units.parts))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = of_units / fitted_rates(estimates, classes)
        return replace(classes, size=classes.size * np.where(ratio > 0, ratio, 1.0))

    def resampled(
        self, fit: Estimates, count: int, random: Generator, dispersion: float
    ) -> Samples:
        """Whole clusters, if there are any."""
        if not self.job.clustering.independent:
            return self._resampled_units(fit, count, random, dispersion)
        block, grouped = self.batches_for(fit.model)[0].build(), Grouped.of(self.job, 0)
        pooled = cast(PooledCells, take_rows(block.cells, 0))

        def drawn(own: Generator) -> PooledCells:
            (times,) = _times_drawn(grouped.n_clusters, 1, own)
            return pooled.with_copies(1.0 * times[grouped.cluster])

        return self._one_by_one(block, drawn, count, random)

    def _resampled_units(
        self, fit: Estimates, count: int, random: Generator, dispersion: float
    ) -> Samples:
        return super().resampled(fit, count, random, dispersion)

    def _one_by_one(
        self, block: Block, drawn: Callable[[Generator], Cells], count: int, random: Generator
    ) -> Samples:
        def build(seed: int) -> Block:
            return block._replace(cells=take_rows(drawn(np.random.default_rng(seed)), None))

        seeds = enumerate(random.integers(2**63, size=count).tolist())
        yield self.job, [Batch(np.array([sample]), partial(build, seed)) for sample, seed in seeds]


class PooledTables(_Pooling):
    def _resampled_units(
        self, fit: Estimates, count: int, random: Generator, dispersion: float
    ) -> Samples:
        block = self.batches_for(fit.model)[0].build()
        pooled = cast(PooledCells, take_rows(block.cells, 0))
        members = cast(Sequence[Member], pooled.parts)
        rates = [fitted_rates(fit.at_rows(np.asarray(each.row)), each.cells) for each in members]

        def drawn(own: Generator) -> PooledCells:
            pairs = zip(members, rates, strict=True)
            tables = [draw_counts(each.cells, rate, own, dispersion) for each, rate in pairs]
            return with_members(pooled, tables)

        return self._one_by_one(block, drawn, count, random)


class PooledIndividuals(_Pooling, Individual):
    def hazard_of_units(self, fits: Estimates, curve: int, edges: Column) -> Column:
        """The mean of the lives' own hazards, over the time lived between these ages."""
        fit = take_rows(fits, slice(curve, curve + 1))
        lives = lives_in_chunks(self.job, curve, edges[0], edges[-1], fit.model)
        cells = pooled_in(classes_between(edges), kinds.POOLED_LIVES, (take_rows(lives, None),))
        rates = fitted_rates(fit, cells)
        return rates[0, : len(edges) - 1]


def scheme_of(job: Job) -> Scheme:
    if job.design:
        return PooledIndividuals(job) if job.kind.individual else PooledTables(job)
    return Individual(job) if job.kind.individual else Scheme(job)


def lay_out(job: Job, most_rows: int) -> Layout:
    return scheme_of(job).lay_out(placement().curves(most_rows))


def rounds(samples: int, size: int) -> list[int]:
    """How many samples to draw at a time, so that memory stays bounded."""
    return np.diff([*range(0, samples, max(_MOST_DRAWN_AT_ONCE // size, 1)), samples]).tolist()


def _times_drawn(count: int, samples: int, random: Generator) -> np.ndarray:
    """How often each of so many things comes up in as many draws, for each sample."""
    return random.multinomial(count, np.full(count, 1 / count), samples)
