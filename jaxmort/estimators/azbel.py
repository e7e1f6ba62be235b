"""Closed forms for Azbel's law, q(x) = exp(b (x - T))."""

import numpy as np

from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.estimators.direct import Direct, Found, Unusable
from jaxmort.models.classical import Azbel
from jaxmort.objectives.cells import Cells

_CAVEATS = {
    "azbel-ages": (
        "This closed form, b = 1 / (T - the mean of the table's ages), never looks at the rates, "
        "so it is no fit to them. The method 'log-linear' is the sound closed form."
    ),
    "azbel-deaths": (
        "This closed form, b = 1 / (T - the mean age at death), holds only if T - x is "
        "exponential, which is far from true of human deaths. The method 'log-linear' is the sound "
        "closed form."
    ),
}


class AzbelClosedForm(Direct):
    methods = ("log-linear", *_CAVEATS)
    assessed_by = "log"

    @property
    def errors_from(self) -> str:
        return "none" if self.notes else self.family.optimiser.errors_from

    @property
    def notes(self) -> tuple[str, ...]:
        return (_CAVEATS[self.job.method_name],) if self.job.method_name in _CAVEATS else ()

    def check(self) -> None:
        job, method = self.job, self.job.method_name
        if job.model != Azbel():
            raise InputError(f"The method '{method}' applies to the model azbel only.")
        if job.kind.individual:
            raise InputError(f"The method '{method}' needs a table. Tabulate the lifetimes first.")
        needed = {"T"} if method in _CAVEATS else set()
        if needed - set(job.fix):
            raise InputError(
                f"The method '{method}' needs T. Give it: --fix T=100 (fix={{'T': 100}})."
            )
        if set(job.fix) - needed or job.bounds or job.start or job.open_class:
            raise InputError(
                f"The method '{method}' is a closed form. It takes no bounds, starts or open "
                f"class, and fixes {'only T' if needed else 'nothing'}. Remove them."
            )

    def second_bounds(self) -> tuple[float, float]:
        return self.job.fix.get("T", -np.inf), self.job.fix.get("T", np.inf)

    def estimate(self, curve: int, cells: Cells) -> Found:
        """(ln b, T), and the sum of the squared errors in ln q."""
        method, top = self.job.method, self.job.fix.get("T")
        used = np.asarray(cells.weight) > 0
        age, width, rate, deaths, weight = (
            np.asarray(column)[used]
            for column in (cells.age, cells.span, cells.observed, cells.deaths, cells.weight)
        )
        if np.any(width != 1) or np.any(age % 1):
            raise InputError(
                f"The method '{method}' needs single years of age. Leave it out for wider classes."
            )
        q = -np.expm1(-rate) if cells.central else rate
        x, log_q, weight = age[q > 0], np.log(q[q > 0]), weight[q > 0]
        if top is None:
            if len(x) < 2:
                raise Unusable(Status.too_few_cells)
            slope, intercept = np.polyfit(x, log_q, 1, w=np.sqrt(weight))
            top = -intercept / slope
        else:
            if top < age[-1]:
                raise InputError(
                    f"T is {top:g}, but the ages reach {age[-1]:g}, where q would be above 1. "
                    "Raise T, or fit younger ages."
                )
            if not cells.kind.counted:
                deaths = q * np.cumprod(np.append(1, 1 - q[:-1]))
            mean = age.mean() if method == "azbel-ages" else np.average(age + 0.5, weights=deaths)
            slope = 1 / (top - mean) if top > mean else -1.0
        if not slope > 0:
            raise Unusable(Status.no_solution)
        return Found(np.array([np.log(slope), top]), weight @ (log_q - slope * (x - top)) ** 2)
