"""One fit of each kind. The files in format_1/ were made from these, and are never made again."""

import io
import json
import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import jaxmort as jm
from jaxmort.fitting.state import FitState


def plateau(x, a=1e-4, b=0.09, c=1e-3):
    return {"background": c, "ageing": a * jnp.exp(b * x) / (1 + a * jnp.exp(b * x))}


def own_law():
    return jm.law(plateau, positive=["a", "c"])


def own_loss(observed, fitted, size):
    return size * (jnp.sqrt(observed) - jnp.sqrt(fitted)) ** 2


def own_prior():
    return jm.Prior(shape=lambda c: np.exp(-200 * (c - 1)))


def danes(year="2010-2012", sex="male"):
    return jm.read("example:denmark").sel(sex=sex, year=year)


def with_a_failure():
    frame = danes("2011-2012").to_frame()
    return jm.read(pd.concat([frame, frame[frame["year"] == 2012].assign(year=2013, deaths=0.0)]))


MICE = "example:hoel-mice"
CASES = {
    "spline": lambda: jm.fit(danes("2011-2012", "female"), "spline"),
    "fixed-knots": lambda: jm.fit(danes(2012), jm.Spline([1, 15, 40]), cells=[10, 30, 50, 70, 90]),
    "p-spline": lambda: jm.fit("example:mongolia", jm.PSpline(n_basis=12)),
    "siler": lambda: jm.fit(with_a_failure(), "siler"),
    "sum": lambda: jm.fit(
        danes(2012),
        "gompertz+constant",
        ages=(30, 98),
        fix={"c": 1.1},
        bounds={"b": (None, 2e-5)},
        weights=lambda age: np.where(age > 90, 0.5, 1.0),
    ),
    "centred-rates": lambda: jm.fit("example:elt12", "gm-1-3", ages=(40, 90)),
    "heligman-pollard-4": lambda: jm.fit(danes(2012), "heligman-pollard-4"),
    "bayes": lambda: jm.fit(
        MICE, "gompertz", method="bayes", prior=jm.Prior(1, 0.01, stats.norm(1.004, scale=0.002))
    ),
    "percentile": lambda: jm.fit(MICE, "gompertz", method="percentile", percentiles=(0.2, 0.9)),
    "own-law": lambda: jm.fit(danes(2012), own_law(), ages=(30, 98), method=own_loss),
}
OWN_CODE = {"own-law": lambda: {"model": own_law()}}


KEPT = Path(__file__).parent / "promises" / "format_1"


def loaded(name, path):
    return jm.load(path, **OWN_CODE.get(name, dict)())


@cache
def kept(name):
    """Other tests use these too, as loading is much quicker than compiling a fit."""
    return loaded(name, KEPT / f"{name}.jaxmort")


def relabelled(fits, **keys):
    keys = {name: np.array(labels, object) for name, labels in keys.items()}
    return jm.Fits(
        FitState(
            replace(fits._state.job, data=replace(fits.data, keys=keys)), fits._state.estimates, ()
        )
    )


def rewritten(source, target, manifest=None, drop=(), arrays=None):
    """A copy of a saved file with other entries in its manifest, and fewer or other arrays."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        head = json.loads(old.read("manifest.json")) | (manifest or {})
        head["arrays"] = [name for name in head["arrays"] if not name.startswith(drop)]
        new.writestr("manifest.json", json.dumps(head))
        for name in head["arrays"]:
            array, content = np.load(io.BytesIO(old.read(f"{name}.npy"))), io.BytesIO()
            np.save(content, (arrays or {}).get(name, np.asarray)(array))
            new.writestr(f"{name}.npy", content.getvalue())
    return target
