"""Each part of the benchmark, as rows of a table."""

import importlib.util
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmark.measure import contender, in_r
from benchmark.scipy_loop import LAWS

Row = dict[str, Any]

# The models that are not laws, each with the R packages that do its job.
_SMOOTHERS = {"spline": ("mgcv", "GeDS"), "p-spline": (), "learned": ()}
AGES = {
    "gompertz": (40, 90),
    "makeham": (30, 90),
    "kannisto": (80, 100),
    **dict.fromkeys(("siler", "heligman-pollard", "carriere", *_SMOOTHERS), (0, 100)),
}
_USED_MODELS = ("gompertz", "heligman-pollard", "spline")
_CLOCKS = ("wall", "cpu")
_LEAST_CURVES = 3000
_MOST_SPLINES = 400
_REFEREE_STARTS = 6
_TURNS = 3
_PAIRS, _PEER_PAIRS = 1000, 30
_AS_GOOD = 0.5
"""In deviance."""


@dataclass(frozen=True)
class Setting:
    data: Any
    folder: Path
    device: str
    peer_curves: int
    models: tuple[str, ...]
    most: int
    source: str
    beside: Path | None

    @property
    def versions(self) -> dict[str, dict[str, str]]:
        """The environment that runs each version of jaxmort."""
        path = os.pathsep.join([str(self.beside), os.environ.get("PYTHONPATH", "")])
        return {"jaxmort": {}} | ({self.beside.name: {"PYTHONPATH": path}} if self.beside else {})

    def alternated(self, name: str, **arguments: Any) -> dict[str, Row]:
        """Each version's least CPU time. They take turns, since a shared machine's speed drifts."""
        turns = [
            {
                tool: contender(name, settings, **arguments)
                for tool, settings in self.versions.items()
            }
            for _ in range(_TURNS if self.beside else 1)
        ]
        return {
            tool: min((turn[tool] for turn in turns), key=lambda run: run["cpu"])
            for tool in self.versions
        }

    def curves(self, model: str) -> str:
        """Write the curves of a model's ages, repeated to thousands, and the peers' sample."""
        frame = self.data.between(*AGES[model]).to_frame()
        frame = frame[frame["width"] == 1].set_index([*self.data.keys, "age"])
        deaths, exposure = (frame[name].unstack().fillna(0) for name in ("deaths", "exposure"))
        real = np.flatnonzero(deaths.sum(axis=1) > 0)
        rows = np.resize(real, max(len(real), min(_LEAST_CURVES, self.most)))
        rows = rows[:: max(len(rows) // _MOST_SPLINES, 1)] if "spline" in model else rows
        real = np.unique(rows)
        shared = np.unique(np.linspace(0, len(real) - 1, self.peer_curves).astype(int))
        age, deaths, exposure = (
            deaths.columns.to_numpy(),
            deaths.values[rows],
            exposure.values[rows],
        )
        file = self.folder / "curves.npz"
        np.savez(file, age=age, deaths=deaths, exposure=exposure, shared=shared)
        sample = jm.from_arrays(age, deaths=deaths[shared], exposure=exposure[shared])
        sample.to_frame().to_csv(file.with_suffix(".csv"), index=False)
        return str(file)


def curves(setting: Setting) -> Iterator[Row]:
    for model in setting.models:
        file = setting.curves(model)
        results = setting.alternated(
            "jaxmort_curves", file=file, model=model, device=setting.device
        )
        ours, best = results["jaxmort"], np.array(results["jaxmort"]["deviance"])
        if model in LAWS:
            results["SciPy loop"] = contender("scipy_curves", file=file, model=model)
            referee = contender("scipy_curves", file=file, model=model, starts=_REFEREE_STARTS)
            best = np.fmin(best, referee["deviance"])
        for package in _SMOOTHERS.get(model, ["MortalityLaws"]):
            sample = str(Path(file).with_suffix(".csv"))
            for name, found in in_r("peers.R", package, model, sample).items():
                results[name] = found | {
                    "curves": len(found["numbers"]),
                    "deviance": found["numbers"],
                }
        each = ours["wall"] / ours["curves"]
        for name, result in results.items():
            per_curve, deviance = result["wall"] / result["curves"], np.array(result["deviance"])
            gain, at_best = per_curve - each, 100 * np.mean(deviance <= best + 0.1)
            yield {
                "model": model,
                "tool": name,
                "wall ms": 1e3 * per_curve,
                "CPU ms": 1e3 * result["cpu"] / result["curves"],
                "CPU ratio": result["cpu"] / result["curves"] / (ours["cpu"] / ours["curves"]),
                "cold s": result.get("cold"),
                "breaks even": (ours["cold"] - ours["wall"]) / gain if gain > 0 else None,
                "peak MB": result["peak_mb"],
                "at best %": None if model in _SMOOTHERS else at_best,
                "median deviance": np.median(deviance),
            }


def uses(setting: Setting) -> Iterator[Row]:
    """The measures and tables of fitted curves."""
    for model, count in product(_USED_MODELS, (500, 1)):
        job = {"file": setting.curves(model), "model": model, "curves": count}
        turns = [
            {tool: contender("jaxmort_uses", env, **job) for tool, env in setting.versions.items()}
            for _ in range(2)
        ]
        for use in ("life_expectancy", "annuity", "predict", "life_table"):
            best = {
                tool: {clock: min(turn[tool][use][clock] for turn in turns) for clock in _CLOCKS}
                for tool in setting.versions
            }
            ours, theirs = best["jaxmort"], [*best.values()][-1]
            row = {"model": model, "curves": count, "use": use, "wall ms": 1e3 * ours["wall"]}
            if setting.beside:
                row |= {f"other's {clock}, times": theirs[clock] / ours[clock] for clock in _CLOCKS}
            yield row


def forecasts(setting: Setting) -> Iterator[Row]:
    for paths, (tool, environment) in product((1000, 20_000), setting.versions.items()):
        run = contender("jaxmort_forecast", environment, source=setting.source, paths=paths)
        times = {"wall s": run["wall"], "CPU s": run["cpu"], "cold s": run["cold"]}
        yield {"paths": paths, "tool": tool, **times, "peak MB": run["peak_mb"]}


def decomposition(setting: Setting) -> Iterator[Row]:
    """Differences in e0 by single age to 100+. The peers get 30 pairs, and give no intervals."""
    frame, keys = setting.data.to_frame(), list(setting.data.keys)
    counts = frame.assign(age=frame["age"].clip(upper=100)).groupby([*keys, "age"]).sum()
    deaths, exposure = (
        counts[name].unstack().reindex(columns=np.arange(101.0), method="ffill").to_numpy()
        for name in ("deaths", "exposure")
    )
    (sound,) = np.nonzero(
        np.all((deaths < exposure) & (exposure > 0), axis=1) & (deaths[:, -1] > 0)
    )
    curves = np.random.default_rng(0).choice(sound, (2, _PAIRS))
    file, rates = setting.folder / "pairs.npz", setting.folder / "rates.csv"
    np.savez(file, deaths=deaths[curves], exposure=exposure[curves])
    few = curves[:, :_PEER_PAIRS].T.ravel()
    np.savetxt(rates, deaths[few] / exposure[few], delimiter=",")

    ours = contender("jaxmort_decomposition", file=str(file), shown=_PEER_PAIRS)
    results = {"jaxmort": ours | {"pairs": _PAIRS}}
    for way in ("one_rate_at_a_time", "all_rates_at_once"):
        name = f"NumPy, {way.replace('_', ' ')}"
        results[name] = contender("numpy_decomposition", file=str(rates), way=way)
    for name, result in (results | in_r("decomposition.R", "DemoDecomp", str(rates))).items():
        pairs = result.get("pairs", _PEER_PAIRS)
        yield {
            "tool": name,
            "pairs": pairs,
            "wall s": result["wall"],
            "CPU s": result["cpu"],
            "CPU ratio, a pair": result["cpu"] / pairs / (ours["cpu"] / _PAIRS),
            "cold s": result.get("cold"),
            "most off ours": np.abs(np.subtract(result["numbers"], ours["numbers"])).max(),
        }


def knots(setting: Setting) -> Iterator[Row]:
    """The spline's optima on every curve since 1950, against those of the other version."""
    if not setting.beside:
        return
    ours, theirs = (
        np.array(contender("jaxmort_knots", settings, source=setting.source)["objective"])
        for settings in setting.versions.values()
    )
    for n_knots, excess in list(enumerate((ours - theirs).T))[1:]:
        excess = excess[np.isfinite(theirs[:, n_knots])]
        yield {
            "knots": n_knots,
            "curves": len(excess),
            "as good %": 100 * np.mean(excess <= _AS_GOOD),
            "better %": 100 * np.mean(excess < -_AS_GOOD),
        }


def lifetimes(setting: Setting) -> Iterator[Row]:
    for model in ("weibull", "spline"):
        job = {"lives": setting.most, "model": model}
        results = {"jaxmort": contender("jaxmort_lifetimes", **job, device=setting.device)}
        if importlib.util.find_spec("lifelines"):
            peer = contender("lifelines_lifetimes", **job)
            results[f"lifelines {peer['version']}"] = peer
        yield from _beside_ours(model, results)


def regression(setting: Setting) -> Iterator[Row]:
    """Weibull's law with ten covariates, from a data frame to standard errors."""
    results = {
        "jaxmort": contender("jaxmort_regression", lives=setting.most, device=setting.device)
    }
    if importlib.util.find_spec("lifelines"):
        peer = contender("lifelines_regression", lives=setting.most)
        results[f"lifelines {peer['version']}"] = peer
    if shutil.which("Rscript"):
        contender(
            "regression_file", lives=setting.most, file=(file := f"{setting.folder}/lives.csv")
        )
        for name, found in in_r("regression.R", "flexsurv", file).items():
            results[name] = found | {"loglik": found["numbers"][0]}
    yield from _beside_ours("weibull", results)


def clusters(setting: Setting) -> Iterator[Row]:
    """That regression on lives in clusters of 20: as if they had none, and with each option."""
    options = {
        "jaxmort": {},
        **{f"with {name}": {name: "litter"} for name in ("cluster", "frailty")},
    }
    asked = {"lives": setting.most, "device": setting.device}
    found = {n: contender("jaxmort_regression", **asked, clusters=o) for n, o in options.items()}
    yield from _beside_ours("weibull", found)


def _beside_ours(model: str, results: dict[str, Row]) -> Iterator[Row]:
    for name, result in results.items():
        yield {
            "model": model,
            "tool": name,
            "wall s": result["wall"],
            "CPU s": result["cpu"],
            "CPU ratio": result["cpu"] / results["jaxmort"]["cpu"],
            "cold s": result.get("cold"),
            "peak MB": result["peak_mb"],
            "log-likelihood": f"{result['loglik']:.1f}",
        }


def surfaces(setting: Setting) -> Iterator[Row]:
    """The last population of the data, over its last 51 years."""
    frame, file = setting.data.to_frame(), str(setting.folder / "cells.csv")
    for key in setting.data.keys.keys() - {"year"}:
        frame = frame[frame[key] == frame[key].iloc[-1]]
    frame = frame[(frame["year"] > frame["year"].max() - 51) & (frame["width"] == 1)]
    old = dict.fromkeys(("renshaw-haberman", "apc", "m7"), (55, 89))
    for model, ages in {"lee-carter": (0, 100), **old}.items():
        cells = frame[frame["age"].between(*ages)]
        cells[["year", "age", "deaths", "exposure"]].to_csv(file, index=False)
        results = {"jaxmort": contender("jaxmort_surface", file=file, model=model)}
        for name, result in (results | in_r("surfaces.R", "StMoMo", model, file)).items():
            yield {
                "model": model,
                "tool": name,
                "wall s": result["wall"],
                "CPU s": result["cpu"],
                "CPU ratio": result["cpu"] / results["jaxmort"]["cpu"],
                "cold s": result.get("cold"),
                "deviance": f"{result['numbers'][0]:.2f}",
                "converged": "yes" if result["numbers"][1] else "no",
            }


def posterior(setting: Setting) -> Iterator[Row]:
    """4,000 draws of Heligman-Pollard on the last curve, by its least effective parameter."""
    file = setting.curves("heligman-pollard")
    results = {"jaxmort": contender("jaxmort_posterior", file=file)}
    if importlib.util.find_spec("numpyro"):
        peer = contender("numpyro_posterior", file=file)
        results[f"NumPyro {peer['version']}"] = peer
    for name, result in results.items():
        yield {
            "tool": name,
            "cold s": result["cold"],
            "warm s": None if "version" in result else result["wall"],
            "effective size": result["ess"],
            "a second, cold": result["ess"] / result["cold"],
            "R-hat": f"{result['r_hat']:.3f}",
            "divergences": result["divergences"],
        }


def stream(setting: Setting) -> Iterator[Row]:
    file = setting.curves("gompertz")
    for count in (setting.most // 100, setting.most // 10, setting.most):
        run = contender("jaxmort_stream", file=file, curves=count, device=setting.device)
        times = {
            "wall s": run["wall"],
            "CPU s": run["cpu"],
            "µs a curve": 1e6 * run["wall"] / count,
        }
        yield {"curves": f"{count:,}", **times, "peak MB": run["peak_mb"]}


def markdown(rows: Iterator[Row]) -> Iterator[str]:
    def cell(value: Any) -> str:
        if isinstance(value, str) or pd.isna(value):
            return value if isinstance(value, str) else ""
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    for number, row in enumerate(rows):
        heading = [] if number else [list(row), ["---"] * len(row)]
        yield from (f"| {' | '.join(line)} |" for line in (*heading, map(cell, row.values())))
