"""A fit with draws from its posterior. Whatever is worked out from a fit then averages them."""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, NamedTuple
from zlib import crc32

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxmort.analysis.likelihood import check_likelihood
from jaxmort.analysis.uncertainty import inflation
from jaxmort.choices import check_choice
from jaxmort.data import keys as keying
from jaxmort.engine.blocks import Block
from jaxmort.engine.estimates import Estimates
from jaxmort.engine.schemes import lay_out
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.estimators.averaging import Averaging, Thetas
from jaxmort.fitting.runner import Progress, each_block
from jaxmort.fitting.state import FitState
from jaxmort.inference.quantities import Values, tails
from jaxmort.models.declaration import Law
from jaxmort.models.frailty import VARIANCE
from jaxmort.models.regression import Regressed
from jaxmort.runtime.devices import if_present, running_on
from jaxmort.runtime.executables import in_full
from jaxmort.runtime.kernel import stack_rows, take_rows
from jaxmort.sampling import nuts, priors
from jaxmort.sampling.target import SoftBounds, Target, curvature, scaled

_MOST_R_HAT, _LEAST_ESS = 1.02, 100
_MOST_AVERAGED, _AT_ONCE = 2000, 32
_FEWEST_FOR_A_CARD = 256
_MEANS = "Curves, tables and measures are posterior means, with equal-tailed credible intervals."
_OVERDISPERSED = (
    "The deaths vary up to {:.3g} times as much as the likelihood allows, so the posterior is too "
    "narrow. uncertainty='scaled' (--uncertainty scaled) widens it by that."
)
_TEMPERED = "The likelihood is raised to one over any overdispersion."


class Draws(NamedTuple):
    """NaN for a curve without a fit."""

    theta: Float[np.ndarray, "curves chains draws theta"]
    divergent: Bool[np.ndarray, "curves chains draws"]
    r_hat: Float[np.ndarray, "curves theta"]
    ess: Float[np.ndarray, "curves theta"]
    ess_tail: Float[np.ndarray, "curves theta"]
    priors: np.ndarray
    """Text for each curve and parameter."""

    def faults(self) -> list[str]:
        texts = []
        for r_hat, *sizes, divergent in zip(
            self.r_hat, self.ess, self.ess_tail, self.divergent, strict=True
        ):
            worst, least = np.fmax.reduce(r_hat, initial=1), np.fmin.reduce(np.ravel(sizes))
            found = [f"R-hat reaches {worst:.3f}"] * bool(worst > _MOST_R_HAT)
            found += [f"an effective size is only {least:.0f}"] * bool(least < _LEAST_ESS)
            found += [f"{divergent.sum()} step(s) diverged"] * bool(divergent.any())
            remedy = "Take more draws, give tighter priors, or fit a smaller law."
            texts.append(f"Do not rely on these draws: {', '.join(found)}. {remedy}" * bool(found))
        return texts


@dataclass(frozen=True)
class Drawn(Averaging):
    theta: Float[np.ndarray, "curves draws theta"]
    values: Float[np.ndarray, "curves draws theta"]

    def nodes(self, curve: int) -> tuple[Thetas, np.ndarray]:
        kept = self.theta[curve, :: -(-self.theta.shape[1] // _MOST_AVERAGED)]
        return kept, np.full(len(kept), 1 / len(kept))

    def parameter_ends(self, estimates: Estimates, level: float) -> tuple[Values, ...]:
        return tuple(np.quantile(self.values, tails(level), axis=1))


class PosteriorState(FitState):
    draws: Draws = eqx.field(kw_only=True)
    fit: FitState = eqx.field(kw_only=True)

    @classmethod
    def around(cls, fit: FitState, draws: Draws, notes: tuple[str, ...]) -> "PosteriorState":
        own, theta = fit.estimates, draws.theta.reshape(len(fit), -1, draws.theta.shape[-1])
        values = own.model.values_of(theta)
        status = np.where(list(map(bool, draws.faults())), Status.not_converged, Status.converged)
        estimates = own._replace(
            model=own.model.uncentred(),
            status=np.where(own.fitted, status, own.status),
            theta=theta.mean(axis=1),
            values=np.where(np.isnan(own.values), np.nan, values.mean(axis=1)),
            errors=np.where(np.isnan(own.values), np.nan, values.std(axis=1, ddof=1)),
            at_bound=own.at_bound & False,
            unidentified=own.unidentified & False,
        )
        return cls(fit.job, estimates, notes, draws=draws, fit=fit)

    @property
    def values(self) -> Float[np.ndarray, "curves chains draws theta"]:
        return self.estimates.model.values_of(self.draws.theta)

    @property
    def estimator(self) -> Drawn:
        shape = len(self), -1, self.draws.theta.shape[-1]
        return Drawn(self.family, self.draws.theta.reshape(shape), self.values.reshape(shape))

    def __getitem__(self, index: int | slice | np.ndarray) -> "PosteriorState":
        plain, curves = super().__getitem__(index), np.atleast_1d(np.arange(len(self))[index])
        more = {"draws": take_rows(self.draws, curves), "fit": self.fit[curves]}
        return PosteriorState(plain.job, plain.estimates, plain.notes, **more)


def posterior_of(
    fit: FitState,
    given: priors.Priors,
    draws: int,
    chains: int,
    seed: int,
    uncertainty: str,
    progress: Progress | None,
) -> PosteriorState:
    if not isinstance(fit.job.model, Law):
        raise InputError(
            f"A posterior is for laws, and {fit.job.model.name} is none. Fit one, as siler."
        )
    check_likelihood(fit.job, "A posterior")
    check_choice("uncertainty", uncertainty, ("plain", "scaled"))
    whole = all(isinstance(each, int | np.integer) for each in (draws, chains, seed))
    if not whole or not 2 <= chains <= 64 or not 20 * chains <= draws <= 10**6 or seed < 0:
        raise InputError(
            "Give 2 to 64 chains, at least 20 draws for each, and a seed of 0 or more."
        )
    if not find_spec("blackjax"):
        raise InputError("Posteriors need BlackJAX. Install it: pip install '.[bayes]'.")
    if fit.job.method != "mle":
        others: dict[str, Any] = {"assessed_by": None, "prior": None, "percentiles": None}
        fit = fit.again(replace(fit.job, method="mle", **others))
    if not fit.estimates.fitted.any():
        raise InputError("No curve has a fit to start from. See the status and message of each.")
    chosen, dispersion = priors.chosen(given, fit.estimates.model), inflation(fit)
    notes = [_TEMPERED] * (uncertainty == "scaled")
    if uncertainty == "plain":
        clear = (dispersion > 1.5) & (fit.estimates.columns["chi2_p"] < 0.01)
        notes, dispersion = (
            [_OVERDISPERSED.format(dispersion.max())] * bool(clear.any()),
            np.ones(len(fit)),
        )
    size, each = fit.estimates.theta.shape[1], -(-draws // chains)
    theta, texts = (
        np.full((len(fit), chains, each, size), np.nan),
        np.full((len(fit), size), "", object),
    )
    divergent = np.zeros(theta.shape[:3], bool)

    def work(curves: np.ndarray, block: Block) -> None:
        (rows,) = np.nonzero(fit.estimates.fitted[curves])
        if not len(rows):
            return
        curves, block = curves[rows], take_rows(block, rows)
        target, densities = _target(fit, curves, block, chosen, dispersion[curves])
        seeds = np.array([[seed, crc32(keying.label(fit.data.keys, at).encode())] for at in curves])
        families = tuple(density.family for density in densities[0])
        theta[curves], divergent[curves] = nuts.sampled(target, families, seeds, chains, each)
        texts[curves] = [[density.text for density in row] for row in densities]

    place = running_on(if_present(fit.job.device), len(fit) >= _FEWEST_FOR_A_CARD)
    with place, in_full():
        list(each_block(lay_out(fit.job, _AT_ONCE).batches, work, progress))
    varies = fit.estimates.lower < fit.estimates.upper
    r_hat, *sizes = np.where(varies, nuts.diagnostics(theta), np.nan)
    # Chains that never moved have no R-hat.
    r_hat[varies & np.isnan(r_hat)] = np.inf
    found = Draws(theta, divergent, r_hat, sizes[0], sizes[1], np.where(varies, texts, "held"))
    return PosteriorState.around(fit, found, (*fit.notes, *notes, _MEANS))


def _target(
    fit: FitState,
    curves: np.ndarray,
    block: Block,
    chosen: dict[str, priors.Density],
    dispersion: np.ndarray,
) -> tuple[Target, list[list[priors.Density]]]:
    posed, own = fit.posed(curves, block), take_rows(fit.estimates, curves)
    model, logs = own.model, np.isin(own.model.names, list(own.model.positive))
    base = model.size if isinstance(model, Regressed) else len(logs)
    large = np.asarray(model.steps) if isinstance(model, Regressed) else np.empty((len(curves), 0))
    chosen = ({VARIANCE: priors.of_frailty()} if fit.job.clustering.frailty else {}) | chosen
    densities = [
        [
            chosen.get(name)
            or priors.default(logs[at], low[at], high[at], None if at < base else steps[at - base])
            for at, name in enumerate(model.names)
        ]
        for low, high, steps in zip(
            *map(model.values_of, (own.lower, own.upper)), large, strict=True
        )
    ]

    low, high = (
        model.theta_of(np.array([[d.support[end] for d in row] for row in densities]))
        for end in (0, 1)
    )
    varies = own.lower < own.upper
    lower, upper = (
        np.where(varies, f(a, b), a)
        for f, a, b in ((np.maximum, own.lower, low), (np.minimum, own.upper, high))
    )
    for at in np.flatnonzero(np.any(varies & (lower >= upper), axis=0)):
        raise InputError(f"The prior of {model.names[at]} lies outside its bounds. Change either.")
    numbers = np.array([[[d.loc, d.scale, *d.shapes] for d in row] for row in densities], float)
    theta, families = (
        model.theta_of(np.nan_to_num(own.values)),
        tuple(d.family for d in densities[0]),
    )
    margin = np.minimum(upper - lower, 1) * 1e-3
    near = np.clip(theta, lower + margin, upper - margin)
    found = curvature((model, posed.cells, own.theta, numbers, near), 1, families=families)
    rough = Target(
        model.uncentred(),
        posed.cells,
        SoftBounds(lower, upper, lower),
        numbers,
        dispersion,
        theta,
        theta,
    )
    each = [scaled(*take_rows((rough, theta, found), row)) for row in range(len(curves))]
    own_parts = stack_rows([take_rows((t.bounds, t.centre, t.root), None) for t in each])
    return rough._replace(
        **dict(zip(("bounds", "centre", "root"), own_parts, strict=True))
    ), densities
