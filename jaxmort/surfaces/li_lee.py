"""Li and Lee's model of a group of populations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from jaxmort.data import keys as keying
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.surfaces.fitted import Fitted, SurfaceModel
from jaxmort.surfaces.grid import Grid
from jaxmort.surfaces.parts import Part
from jaxmort.surfaces.sums import fit_sum


@dataclass(frozen=True)
class LiLee(SurfaceModel):
    """Lee-Carter on the group's summed counts, then each member's own term, which reverts."""

    group_over: str | Sequence[str] | None = None

    name = "li-lee"
    formula = "ln m = a(x) + B(x) K(t) + b(x) k(t)"
    takes = ("group_over",)

    def groups(self, keys: keying.Keys, count: int) -> np.ndarray:
        over = self.group_over.split(",") if isinstance(self.group_over, str) else self.group_over
        if over is None:
            over = ["sex"] if len(set(keys.get("sex", ()))) > 1 else list(keys)
        for name in set(over) - set(keys):
            raise InputError(f"The data have no key '{name}'. They have: {', '.join(keys)}.")
        return keying.group_rows({n: k for n, k in keys.items() if n not in over}, count)[0]

    def fit(self, grids: Sequence[Grid], keys: keying.Keys) -> list[Fitted]:
        if len(grids) < 2:
            message = (
                "li-lee needs a group, such as both sexes, and this surface is alone. Add others, "
                "or name the key that tells the members apart in --group-over (group_over=)."
            )
            return [Fitted.failure(grids[0], "log", Status.no_data, message)]
        whole, grids = grids, _alike(grids, keys)
        # A total would count its members twice.
        parts = keys.get("sex", np.full(len(grids), "")) != "total"
        members = np.array([each[4:] for each in grids])[parts if parts.sum() > 1 else ...]
        weight = members[:, 2].min(axis=0)
        summed = Grid(*grids[0][:4], members[:, 0].sum(axis=0), members[:, 1].sum(axis=0), weight)
        ones = np.ones((len(summed.age), 1))
        level = Part("a", "age", ones)
        common = fit_sum(summed, "log", [level, Part("K", "year", ones, "B", 1)])
        if not common.series:
            return [common._replace(grid=grid) for grid in grids]
        offset = np.full(weight.shape, np.nan)
        at = np.ix_(
            np.isin(summed.age, common.named("B").at), np.isin(summed.time, common.named("K").at)
        )
        offset[at] = np.outer(common.named("B").value, common.named("K").value)
        own = [level, Part("k", "year", ones, "b", 1, reverts=True)]
        grids = [grid._replace(weight=grid.weight * np.isfinite(offset)) for grid in grids]
        fits = [_joined(common, fit_sum(g, "log", own, offset), len(grids)) for g in grids]
        return list(map(_telling_of_cuts, fits, whole))


def _telling_of_cuts(fit: Fitted, whole: Grid) -> Fitted:
    years = np.setdiff1d(whole.year[whole.seen], fit.grid.year[fit.grid.seen])
    cuts = {"years": years, "ages": np.setdiff1d(whole.age, fit.grid.age)}
    said = [
        f"The {name} {keying.listing(cut.astype(int))} are left out, as another member of the "
        "group lacks them."
        for name, cut in cuts.items()
        if len(cut)
    ]
    return fit._replace(message=" ".join(filter(None, [fit.message, *said])))


def _alike(grids: Sequence[Grid], keys: keying.Keys) -> list[Grid]:
    """On the ages and years that all have."""
    common = reduce(Grid.shared_with, grids)
    cut = [grid.shared_with(common) for grid in grids]
    if len(cut[0].age) < 2 or np.all([g.seen for g in cut], axis=0).sum() < LiLee.least_years:
        raise InputError(
            f"The group of {keying.label(keys, 0)} shares too few ages or years. Choose members "
            "with the same classes and years."
        )
    return cut


def _joined(common: Fitted, own: Fitted, members: int) -> Fitted:
    if not own.series:
        return own
    # The two stages' errors are taken as independent.
    before, after = common.series[0].root.shape[1], own.series[0].root.shape[1]
    series = [s._replace(root=np.pad(s.root, ((0, 0), (0, after)))) for s in common.series[1:]]
    series += [s._replace(root=np.pad(s.root, ((0, 0), (before, 0)))) for s in own.series]
    worse = min(own, common, key=lambda each: each.status)
    return own._replace(
        status=worse.status,
        message=worse.message,
        n_params=own.n_params + (common.n_params - len(common.series[0].at)) / members,
        series=tuple(series),
        solved=common.solved + own.solved,
    )
