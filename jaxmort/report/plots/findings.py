"""Differences over the years or ranked, their parts as stacked bars, and stacked incidences."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxmort.choices import FINDINGS_PLOTS, check_choice
from jaxmort.errors import InputError
from jaxmort.explaining.findings import Findings, Subject
from jaxmort.report.plots import look
from jaxmort.report.plots.canvas import Panel, SmallMultiples, Tall
from jaxmort.report.plots.ranking import ranked
from jaxmort.report.series import labels, timeline

_MOST_CAUSES = 10
_OTHERS = "the others"
_MOST_TICKS = 14


def findings_panels(findings: Findings, kind: str | None) -> Sequence[Panel]:
    subject = findings.subject
    check_choice("plot", kind or FINDINGS_PLOTS[subject.kind][0], FINDINGS_PLOTS[subject.kind])
    if subject.is_one_number:
        return _contrast_panels(findings, kind)
    draw, frame = _bars if subject.kind == "decomposition" else _stacked, _with_few_causes(findings)
    owner, keys = findings.entries
    names = labels(keys, owner.max() + 1)
    causes = list(frame[subject.over].unique()) if subject.over else []
    panels = [
        partial(draw, rows=frame[frame["#"] == at], subject=subject, name=name, causes=causes)
        for at, name in enumerate(names)
    ]
    return SmallMultiples(panels, subject.title)


def _with_few_causes(findings: Findings) -> pd.DataFrame:
    """More colours could not be told apart, so the least causes become one."""
    frame, over = findings.frame.assign(**{"#": findings.entries[0]}), findings.subject.over
    if not over or frame[over].nunique() <= _MOST_CAUSES:
        return frame
    sizes = frame["estimate"].abs().groupby(frame[over]).sum()
    named = (
        frame[over].astype(object).where(frame[over].isin(sizes.nlargest(_MOST_CAUSES - 1).index))
    )
    merged = frame.assign(**{over: named.fillna(_OTHERS)}).groupby(["#", "age", over], sort=False)
    found = merged["estimate"].sum(min_count=1).reset_index()
    return found.sort_values(over, key=lambda each: each == _OTHERS, kind="stable")


def _bars(ax: Axes, rows: pd.DataFrame, subject: Subject, name: str, causes: list[object]) -> None:
    """Gains are stacked above 0 and losses below. Each class has one width, so that a bar's area
    is its part."""
    starts, total = np.unique(rows["age"]), rows["estimate"].sum(min_count=1)
    title = ", ".join(filter(None, [name, f"in all {total:+.3g}" * bool(np.isfinite(total))]))
    look.dress(ax, title, "Age class, from", "Contribution")
    if not np.isfinite(total):
        return look.remark(ax, "A side has no value.")
    x, width = np.arange(len(starts)), 0.85 if len(starts) < 60 else 1.0
    ax.axhline(0, color=look.INK, lw=0.8)
    ax.grid(False, axis="x")
    ticks = _ticks(starts)
    look.name_ticks(ax.xaxis, ticks, [f"{starts[at]:g}" for at in ticks])
    if not causes:
        ax.bar(x, rows["estimate"], width, color=look.COLOURS[0], lw=0)
        limits = ax.vlines(
            x, rows["lower"], rows["upper"], look.INK, lw=0.9 if len(x) < 60 else 0.5
        )
        return look.legend(
            ax, [(limits, f"{100 * subject.level:g}% limits")] * bool(rows["se"].notna().any())
        )
    above, below = np.zeros((2, len(x)))
    for parts, colour in zip(
        _by_cause(rows, subject, causes, starts), look.palette(len(causes)), strict=True
    ):
        ax.bar(x, parts, width, np.where(parts >= 0, above, below), color=colour, lw=0)
        above, below = above + np.maximum(parts, 0), below + np.minimum(parts, 0)
    ax.use_sticky_edges = False
    (net,) = ax.plot(x, above + below, "o", color=look.INK, ms=3 if len(x) < 60 else 1.5)
    look.legend(ax, [*_patches(causes), (net, "net")])


def _ticks(starts: np.ndarray) -> np.ndarray:
    """The positions of round ages, if there are too many classes to name."""
    if len(starts) <= _MOST_TICKS:
        return np.arange(len(starts))
    for step in np.outer(10.0 ** np.arange(-2, 6), [1, 2, 5]).ravel():
        if (
            3
            < len(round_ages := np.flatnonzero(np.isclose(starts / step, np.round(starts / step))))
            <= _MOST_TICKS
        ):
            return round_ages
    return np.arange(0, len(starts), -(-len(starts) // _MOST_TICKS))


def _stacked(
    ax: Axes, rows: pd.DataFrame, subject: Subject, name: str, causes: list[object]
) -> None:
    look.dress(ax, name, "Age", "Share that has died")
    ages = np.unique(rows["age"][np.isfinite(rows["age"]) & rows["estimate"].notna()])
    if not len(ages):
        return look.remark(ax, "There is no value at a finite age.")
    chances = np.pad([*_by_cause(rows, subject, causes, ages)], ((0, 0), (1, 0)))
    colours, step = look.palette(len(causes)), "post" if subject.in_steps else None
    ax.stackplot(np.append(subject.since, ages), chances, colors=colours, lw=0, step=step)
    ax.margins(x=0)
    ax.set_ylim(0, 1)
    look.legend(ax, _patches(causes))


def _by_cause(
    rows: pd.DataFrame, subject: Subject, causes: list[object], ages: np.ndarray
) -> Iterator[np.ndarray]:
    for cause in causes:
        own = rows[rows[subject.over] == cause].drop_duplicates("age").set_index("age")
        yield own["estimate"].reindex(ages).to_numpy()


def _patches(causes: list[object]) -> list[tuple[Patch, str]]:
    pairs = zip(look.palette(len(causes)), causes, strict=True)
    return [(Patch(color=colour), str(cause)) for colour, cause in pairs]


def _contrast_panels(findings: Findings, kind: str | None) -> Sequence[Panel]:
    frame, subject = findings.frame, findings.subject
    keys = {name: frame[name].to_numpy() for name in subject.keys}
    if len((ages := frame.filter(["age", "second_age"])).drop_duplicates()) > 1:
        each = ("age " + " and ".join(f"{age:g}" for age in row) for row in ages.to_numpy())
        keys["age"] = np.array(list(each), object)
    time, values = timeline(keys, len(frame)), frame[["estimate", "lower", "upper"]].to_numpy()
    if kind == "years" and time.key is None:
        raise InputError("These values have no years. Draw them as 'ranked'.")
    if kind == "ranked" or time.key is None:
        return [
            Tall(
                partial(_ranked, values=values, names=labels(keys, len(frame)), subject=subject),
                len(frame),
            )
        ]
    series = [
        (name, time.x[time.series == at], values[time.series == at])
        for at, name in enumerate(time.names)
    ]
    if len(series) <= look.FEW:
        return [partial(_gaps, series=series, title=subject.title, key=time.key, subject=subject)]
    panels = [
        partial(_gaps, series=[each], title=each[0], key=time.key, subject=subject)
        for each in series
    ]
    return SmallMultiples(panels, subject.title)


def _ranked(ax: Axes, values: np.ndarray, names: list[str], subject: Subject) -> None:
    look.dress(ax, subject.title, f"{_axis_of(subject)}, with {100 * subject.level:g}% limits", "")
    ranked(ax, values, names, *((0.0, "0") if subject.kind == "contrast" else (None, "")))


def _axis_of(subject: Subject) -> str:
    return "Difference" if subject.kind == "contrast" else "Present value"


def _gaps(
    ax: Axes,
    series: list[tuple[str, np.ndarray, np.ndarray]],
    title: str,
    key: str,
    subject: Subject,
) -> None:
    look.dress(ax, title, key.capitalize(), _axis_of(subject))
    look.whole_ticks(ax)
    if subject.kind == "contrast":
        ax.axhline(0, color=look.INK, lw=0.8)
    entries: list = []
    for (name, x, values), colour in zip(series, look.palette(len(series)), strict=True):
        order = np.argsort(x)
        estimate, lower, upper = values[order].T
        ax.fill_between(x[order], lower, upper, color=colour, alpha=0.22, lw=0)
        (line,) = ax.plot(x[order], estimate, ".-" if len(x) < 15 else "-", color=colour, lw=1.4)
        entries += [(line, name)] * (len(series) > 1)
    if any(np.isfinite(values[:, 1]).any() for *_, values in series):
        shade = look.FAINT if len(series) > 1 else look.COLOURS[0]
        entries.append((Patch(color=shade, alpha=0.3, lw=0), f"{100 * subject.level:g}% band"))
    look.legend(ax, entries)
