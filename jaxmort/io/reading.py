"""The `read` verb: any mix of sources to one container."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data import Data, build_lifetimes, build_table
from jaxmort.data.table import MEASURES
from jaxmort.errors import InputError
from jaxmort.io import bundled

_LIFE = ("exit", "entry", "died", "weight")


def read(*sources: Any, by: str | Sequence[str] | None = None) -> Data:
    """Read tidy CSV files, HMD pairs, folders, data frames or bundled examples."""
    return read_with_paths(sources, by=by)[0]


def read_with_paths(
    sources: Sequence[Any], by: str | Sequence[str] | None = None
) -> tuple[Data, list[Path]]:
    if len(sources) == 1 and isinstance(sources[0], Data):
        return sources[0], []
    frames = [source for source in sources if isinstance(source, pd.DataFrame)]
    paths: list[Path] = []
    for name in (str(source) for source in sources if not isinstance(source, pd.DataFrame)):
        path = bundled.example_path(name) if name.startswith(bundled.PREFIX) else Path(name)
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name.")
        paths += sorted(path.iterdir()) if path.is_dir() else [path]
    for path in list(paths):
        if ".Deaths_" in path.name:
            partner = path.with_name(path.name.replace(".Deaths_", ".Exposures_"))
            if not partner.exists():
                raise InputError(f"{path} has no exposures. Put {partner.name} beside it.")
            frames.append(_hmd(path, "deaths").assign(exposure=_hmd(partner, "e")["e"]))
            paths.append(partner)
        elif ".Exposures_" not in path.name:
            frames.append(pd.read_csv(path))
    frame = pd.concat(frames, ignore_index=True)
    return _tidy(frame, by.split(",") if isinstance(by, str) else by), list(dict.fromkeys(paths))


def _hmd(path: Path, measure: str) -> pd.DataFrame:
    wide = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".").rename(columns=str.lower)
    wide.insert(0, "population", path.name.split(".")[0])
    long = wide.melt(["population", "year", "age"], var_name="sex", value_name=measure)
    return long[["population", "sex", "year", "age", measure]]


def _tidy(frame: pd.DataFrame, by: Sequence[str] | None) -> Data:
    frame = frame.rename(columns={"days": "exit"})
    if "lower" in frame:
        frame = frame.assign(age=frame["lower"], width=frame["upper"] - frame["lower"])
    if "exit" in frame:
        lives = {name: frame[name].to_numpy(float) for name in _LIFE if name in frame}
        return build_lifetimes(**lives, keys={name: frame[name].to_numpy() for name in by or ()})
    others = frame.drop(columns=["age", "width", "lower", "upper", *MEASURES], errors="ignore")
    by = by or list(others.select_dtypes(exclude=float))
    codes, labels = pd.factorize(frame["age"].astype(str))
    age = np.array([float(re.split(r"[+-]", label)[0]) for label in labels])[codes]
    width = np.array([np.inf if "+" in label else np.nan for label in labels])[codes]
    measures = {name: frame[name].to_numpy(float) for name in MEASURES if name in frame}
    keys = {name: frame[name].to_numpy() for name in by}
    return build_table(age, measures, width=frame.get("width", width), keys=keys)
