"""What `Fits.posterior` returns."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from jaxmort.analysis.frames import by_curve, messages, status_names
from jaxmort.analysis.functionals import OfCurve
from jaxmort.analysis.intervals import intervals
from jaxmort.api.curves import FittedCurves
from jaxmort.api.result import Sections
from jaxmort.api.tracers import refusing_tracers
from jaxmort.choices import check_level
from jaxmort.data import keys as keying
from jaxmort.errors import InputError
from jaxmort.report.digest import Digest
from jaxmort.sampling.state import PosteriorState
from jaxmort.storage.files import FileName

if TYPE_CHECKING:
    from jaxmort.report.plots.canvas import Panel

_SHOWN = ["parameter", "mean", "sd", "lower", "upper", "r_hat", "ess", "prior"]


@refusing_tracers
class Posterior(FittedCurves):
    """Draws from the posterior of a law, for one or more curves.

    Curves, tables and measures are posterior means, and their limits are equal-tailed credible
    intervals. Their width is set when they are drawn: `uncertainty=` changes nothing later, and a
    note says so. `status` is `not_converged` where the diagnostics are bad.
    """

    @property
    def _sampled(self) -> PosteriorState:
        return cast(PosteriorState, self._state)

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each curve and `parameter`: `mean`, `sd`, `lower`, `upper`, `r_hat`, the effective
        sizes `ess` and `ess_tail`, the `prior`, and the curve's `divergences`, `status` and
        `message`. A parameter that is held has no diagnostics."""
        state, draws = self._sampled, self._sampled.draws
        check_level(level)
        own = state.estimates
        lower, upper = np.where(
            np.isnan(own.values), np.nan, state.estimator.parameter_ends(own, level)
        )
        columns: dict[str, Any] = {
            "parameter": own.model.names,
            "mean": own.values,
            "sd": own.errors,
        }
        columns |= {"lower": lower, "upper": upper, "r_hat": draws.r_hat, "ess": draws.ess}
        columns |= {"ess_tail": draws.ess_tail, "prior": draws.priors}
        by_fit = draws.divergent.sum(axis=(1, 2)), status_names(own), self._messages()
        names = ("divergences", "status", "message")
        columns |= {name: each[:, None] for name, each in zip(names, by_fit, strict=True)}
        return by_curve(state, columns, state.notes)

    def draws(self) -> pd.DataFrame:
        """A row for each curve, `chain` and `draw`: the parameters, and whether it `diverged`."""
        state = self._sampled
        chain, draw = np.indices(state.draws.divergent.shape[1:]).reshape(2, -1)
        values = np.moveaxis(state.values, -1, 0).reshape(-1, len(self), len(chain))
        columns = {
            "chain": chain,
            "draw": draw,
            **dict(zip(state.estimates.model.names, values, strict=True)),
        }
        return by_curve(
            state, columns | {"diverged": state.draws.divergent.reshape(len(self), -1)}, ()
        )

    def intervals(self, function: OfCurve | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The mean and interval of each parameter, or of a function as `Fits.intervals` takes."""
        return intervals(self._state, function, level=level, uncertainty="auto")

    def to_arviz(self) -> Any:
        """The draws and divergences as ArviZ's data. Several curves lie along `curve`."""
        try:
            import arviz
        except ImportError:
            raise InputError("This needs ArviZ. Install it: pip install arviz.") from None
        state, several = self._sampled, len(self) > 1
        values, divergent = (np.moveaxis(a, 0, 2) for a in (state.values, state.draws.divergent))
        if not several:
            values, divergent = values[:, :, 0], divergent[:, :, 0]
        varies = np.any(state.draws.priors != "held", axis=0)
        named = {
            n: values[..., at] for at, n in enumerate(state.estimates.model.names) if varies[at]
        }
        groups: Any = {"posterior": named, "sample_stats": {"diverging": divergent}}
        labels = [keying.label(self.data.keys, at) for at in range(len(self))]
        axes = {"coords": {"curve": labels}, "dims": {n: ["curve"] for n in (*named, "diverging")}}
        more: Any = axes if several else {}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **more)
        return arviz.from_dict(groups, **more)

    def plot(self, kind: str = "hazard", *, ax: Any = None, level: float = 0.95) -> Any:
        """Draw the `"hazard"`, `"survival"` or `"deaths"` with credible bands, or one curve's
        `"chains"`, and return matplotlib's axes."""
        return self._drawn(self._panels(kind, level), ax)

    def save(self, path: FileName) -> None:
        """Write the fit, its data and the draws to a `.jaxmort` file, which `load` reads back."""
        from jaxmort.storage.saved.archive import write_result

        write_result(path, *self._encoded())

    def _messages(self) -> np.ndarray:
        state = self._sampled
        return np.where(state.estimates.fitted, state.draws.faults(), messages(state.fit))

    def _panels(self, kind: str | None = None, level: float = 0.95) -> list["Panel"]:
        from jaxmort.report.plots.chains import posterior_panels

        return posterior_panels(self._sampled, kind or "hazard", level)

    def _sections(self) -> Sections:
        for one in (each for each in self if each._state.estimates.fitted[0]):
            yield keying.label(one.data.keys, 0), one._panels("hazard") + one._panels("chains")

    def _digest(self) -> Digest:
        state, keys = self._sampled, self.data.keys
        _, chains, each = state.draws.divergent.shape
        statuses = pd.Series(status_names(state.estimates)).value_counts()
        title = (
            f"Posterior of {state.estimates.model.label}, {chains} chains of {each:,} draws: "
            + ", ".join(f"{count:,} {name}" for name, count in statuses.items())
        )
        table = self.to_frame()[[*keys, *_SHOWN]].round({"r_hat": 3, "ess": 0})
        return Digest(title, self.model.formula, table, [*self._labelled_messages(), *state.notes])
