"""Data like those that were fitted, with deaths drawn from the fit."""

import numpy as np
from jaxtyping import Array
from numpy.random import Generator

from jaxmort.analysis.differentiable import rows_of
from jaxmort.data import Data
from jaxmort.data import keys as keying
from jaxmort.data.curves import LIFE, offsets_from
from jaxmort.data.episodes import continues, unsplit_rows
from jaxmort.engine.counts import samples_from
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.job import Job
from jaxmort.engine.layouts.groups import Grouped
from jaxmort.engine.layouts.sample import Column
from jaxmort.engine.schemes import lay_out, scheme_of
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.inference import at_ages
from jaxmort.inference.quantities import PLAIN
from jaxmort.models.base import Model
from jaxmort.objectives.cells import Cells
from jaxmort.objectives.frailty import SharedFrailty
from jaxmort.runtime.kernel import Count, Kernel, map_rows, take_rows

Columns = dict[str, np.ndarray]

_MOST_ROWS, _ROWS_AT_ONCE = 100_000_000, 512
_SHARES = np.unique(np.concatenate([np.geomspace(1e-7, 50, 200), np.linspace(0, 1.5, 601)]))
"""The ages at which an integrated hazard is tabulated, as shares of those observed."""


def simulated(fits: FitState, samples: int | None, seed: int) -> Data:
    job, count = fits.job, 1 if samples is None else samples
    if not job.kind.counted:
        raise InputError("Rates have no sample size, so no deaths can be drawn. Fit counts.")
    if (
        not all(isinstance(each, int | np.integer) for each in (count, seed))
        or count < 1
        or seed < 0
    ):
        raise InputError("Give a positive whole number of samples, and a seed of 0 or more.")
    if not fits.estimates.fitted.all():
        which = keying.label(job.data.keys, int(np.argmin(fits.estimates.fitted)))
        raise InputError(f"There is no fit for {which}. Select the curves that have one.")
    like = job.units().job.data
    if samples is not None and "sample" in like.keys:
        raise InputError("The data have a key named sample already. Rename it.")
    size = np.sum(like.columns["weight"]) if job.kind.individual else len(like.columns["age"])
    if count * size > _MOST_ROWS:
        raise InputError(f"That would be {count * size:,.0f} rows. Draw fewer samples at a time.")
    random, draw = np.random.default_rng(seed), _lives if job.kind.individual else _tables
    parts = [part for one in fits for part in draw(one.job, one.estimates, count, random)]
    lengths = np.repeat([part["rows"].shape[1] for part in parts], count)
    columns = {name: np.concatenate([part[name].ravel() for part in parts]) for name in parts[0]}
    rows, spare = columns.pop("rows"), dict(like.covariates)
    if spare:
        rows = rows + np.repeat(like.offsets[:-1].repeat(count), lengths)
    keys = dict(keying.take(like.keys, np.arange(len(like)).repeat(count)))
    keys |= {} if samples is None else {"sample": np.tile(np.arange(count), len(like))}
    note = f"Simulated from {fits.estimates.model.label}, with the seed {seed}."
    offsets, spare = offsets_from(lengths), dict(keying.take(spare, rows))
    drawn = type(like)(like.kind, keys, offsets, columns, (note,), spare, like.levels)
    return drawn.keep_rows(columns["weight"] > 0) if LIFE in columns else drawn


def with_lives_drawn(job: Job, fit: Estimates, samples: int, random: Generator) -> Job:
    """The job of one fitted curve of lives, on samples from that fit."""
    (columns,) = _lives(job, fit, samples, random)
    sources = columns.pop("rows")[0]
    return job.on_samples(columns, sources)


def _tables(pooled: Job, fit: Estimates, count: int, random: Generator) -> list[Columns]:
    """For each curve that the fit pools. Classes that were not fitted have no deaths to draw."""
    job, rows, _ = pooled.units()
    found: dict[int, Columns] = {}
    for batch in lay_out(job, 1).batches:
        for row, curve in enumerate(batch.curves.tolist()):
            cells = take_rows(batch.build().cells, slice(row, row + 1))
            drawn = samples_from(fit.at_rows(rows[[curve]]), cells, count, random)
            real = cells.weight[0] > 0
            data, at = (
                job.data.take(np.array([curve])),
                rows_of(job.data, curve, take_rows(cells, 0))[real],
            )
            size = "exposure" if cells.central else "at_risk"
            own = {
                name: np.tile(data.columns[name][at], (count, 1)) for name in ("age", "width", size)
            }
            own |= {
                "deaths": np.array(drawn.deaths[:, real], float),
                "rows": np.tile(at, (count, 1)),
            }
            if cells.kind.fixed_total:
                own[size] = np.where(drawn.weight > 0, drawn.size, 0)[:, real]
                if np.isinf(data.columns["width"][-1]):
                    left = own[size][:, -1] - own["deaths"][:, -1]
                    last = {n: data.columns[n][-1] for n in ("age", "width")}
                    last |= {"deaths": left, size: left, "rows": at[-1] + 1}
                    own = {
                        n: np.column_stack([own[n], np.broadcast_to(last[n], count)]) for n in own
                    }
            found[curve] = own
    empty = {name: each[:, :0] for name, each in next(iter(found.values())).items()}
    return [found.get(curve, empty) for curve in range(len(job.data))]


def _lives(job: Job, fit: Estimates, count: int, random: Generator) -> list[Columns]:
    data = job.data
    job.refuse_background("Drawing lives")
    if np.any(data.columns["weight"] % 1):
        raise InputError("The weights are not whole, so they give no lives to draw. Use amounts.")
    index, life = _one_row_each(data)
    lives = {**keying.take(data.columns, index), **({LIFE: life} if LIFE in data.columns else {})}
    entry, upper = lives["entry"], lives.get("upper", lives["exit"])
    end = _ends_drawn(
        entry,
        np.where(lives["died"] > 0, (lives["exit"] + upper) / 2, upper),
        lives["died"],
        count,
        random,
    )
    ages = entry.min() + (upper.max() - entry.min()) * _SHARES
    rows, alike = np.unique(job.units().rows[index], axis=0, return_inverse=True)
    members = np.split(np.argsort(alike.ravel()), np.cumsum(np.bincount(alike.ravel()))[:-1])
    death = random.exponential(size=end.shape)
    if job.clustering.frailty:
        death /= _frailties_drawn(job, fit, count, random)[:, index]
        fit = fit._replace(model=fit.model.conditional())
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        integrals = fit.at_rows(rows[first : first + _ROWS_AT_ONCE]).values_of(
            lambda curves: [(at_ages.cumulative_hazard(curves, ages, ages[0]), PLAIN)]
        )
        for integral, own in zip(integrals, members[first:], strict=False):
            sound = np.isfinite(integral)
            fatal = np.interp(entry[own], ages[sound], integral[sound]) + death[:, own]
            death[:, own] = np.interp(fatal, integral[sound], ages[sound])
            end[:, own] = np.where(
                fatal < integral[sound][-1], end[:, own], np.minimum(end[:, own], death[:, own])
            )
    died = death < end
    drawn = {"exit": np.maximum(np.minimum(death, end), np.nextafter(entry, np.inf))}
    if "upper" in lives:
        # A death is known only to lie between two of the ages that bound the data's intervals.
        vague = upper > lives["exit"]
        edges = np.unique([lives["exit"][vague], upper[vague]])
        after, inside = np.searchsorted(edges, death), died & (death <= edges[-1]) & vague.any()
        start = np.maximum(np.append(0, edges)[after], entry)
        drawn["upper"] = np.where(inside, edges[np.minimum(after, len(edges) - 1)], drawn["exit"])
        drawn["exit"] = np.where(inside, start, drawn["exit"])
    whole = {name: np.tile(each, (count, 1)) for name, each in {**lives, "rows": index}.items()}
    # A life that has died has no part in its later rows.
    earlier: np.ndarray = np.cumsum(died, axis=1) - died
    alive = earlier == earlier[:, np.searchsorted(life, life)]
    return [whole | drawn | {"died": 1.0 * died, "weight": 1.0 * alive}]


def _one_row_each(data: Data) -> tuple[np.ndarray, Column]:
    """Rows in the place of weights: the source of each, and the number of its life."""
    weight = data.columns["weight"].astype(int)
    index = np.repeat(np.arange(len(weight)), weight)
    copy = np.arange(len(index)) - np.repeat(np.cumsum(weight) - weight, weight)
    lives = weight[~continues(data.columns)]
    life = (np.cumsum(lives) - lives)[unsplit_rows(data.columns)][index] + copy
    order = np.argsort(life, kind="stable")
    return index[order], 1.0 * life[order]


def _frailties_drawn(job: Job, fit: Estimates, count: int, random: Generator) -> np.ndarray:
    """For each sample and row, given that all of its cluster lived to enter."""
    variance, group = fit.theta[0, -1], Grouped.of(job, 0).group
    if variance == 0:
        return np.ones((count, len(group)))
    cells = scheme_of(job).batches_for(fit.model)[0].build().cells
    (unseen,) = _unseen((fit.model, fit.theta, cells), 1)
    return random.gamma(1 / variance, variance / (1 + variance * unseen), (count, len(unseen)))[
        :, group
    ]


@Kernel
def _unseen(rows: tuple[Model, Array, Cells], count: Count) -> Array:
    return map_rows(SharedFrailty().unseen, rows, count, None)


def _ends_drawn(
    entry: Column, exit: Column, died: Column, samples: int, random: Generator
) -> np.ndarray:
    """Where observation stops. A censored life keeps its end. One that died gets an end drawn
    from the times for which lives were followed, given that it is longer than its own."""
    shape, censored = (samples, len(entry)), died == 0
    if not censored.any():
        return np.full(shape, np.inf)
    followed = exit - entry
    times, lost = np.unique(followed[censored], return_counts=True)
    staying = len(followed) - np.searchsorted(np.sort(followed), times)
    gone = 1 - np.append(1, np.cumprod(1 - lost / staying))
    chosen = np.searchsorted(
        gone[1:], random.uniform(gone[np.searchsorted(times, followed)], 1, shape)
    )
    return np.where(
        censored, exit, np.minimum(entry + np.append(times, np.inf)[chosen], exit.max())
    )
