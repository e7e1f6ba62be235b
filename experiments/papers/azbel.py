"""Andreeski's closed form for Azbel's law. The paper does not give its table, so English Life
Table 12 stands in."""

from collections.abc import Iterator
from typing import Any

from scipy import stats

import jaxmort as jm
from experiments.papers.rows import PRINTED, Row, compared

_CLOSED = "another table; and the closed form never looks at the rates, so it fits none"
_OTHER = "another table, fitted by regression of ln q"
_TAIL = "printed is the lower 5% point for 90 degrees of freedom; the test needs the upper"


def rows(axes: Any) -> Iterator[Row]:
    printed, data = PRINTED["azbel"], jm.read("example:elt12").between(0, 89)
    closed = jm.fit(data, "azbel", method="azbel-ages", fix={"T": 100})
    sound = jm.fit(data, "azbel", method="log-linear")
    for column, fit in (("closed_form", closed), ("Macedonia", sound), ("Hungary", sound)):
        found = fit.graduation_tests(samples=0).set_index("test")["statistic"]
        reason = _CLOSED if fit is closed else _OTHER
        yield compared(
            "1", f"chi-square, {column}", printed[column]["chi2"], found["qdev_unit"], reason
        )
        ratio = found["expected_to_actual"]
        yield compared("1", f"A/E, {column}", printed[column]["ratio"], ratio, reason)
    yield compared(
        "1", "critical value", printed["critical_value"], stats.chi2.ppf(0.95, 89), _TAIL
    )

    observed = sound.residuals()
    axes.semilogy(observed["age"], observed["observed"], ".", color="grey", label="observed")
    for fit, label in ((sound, "regression of ln q"), (closed, "the paper's closed form")):
        axes.semilogy(observed["age"], fit.residuals()["fitted"], label=label)
    axes.set(title="Azbel: English Life Table 12", xlabel="age", ylabel="q")
