"""`python -m experiments.cohorts`"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxmort as jm
from experiments.harness import Findings, experiment, panels

_LOG_RATIO_OF_DOSE = 0.4
_COLUMNS = {"entry": "entry", "exit": "exit", "died": "died"}


class Study(NamedTuple):
    name: str
    lives: int
    late: bool = False
    litter: int = 1
    """The lives in each cluster."""
    variance: float = 0.0
    """That of the frailty which they share."""
    option: str = ""
    """`cluster` or `frailty`, by litter."""


STUDIES = (
    Study("100 lives", 100),
    Study("400, entering late", 400, late=True),
    Study("100 litters, by cluster", 400, litter=4, option="cluster"),
    Study("100 litters, a frailty of 0.5", 400, litter=4, variance=0.5, option="frailty"),
    Study("the same, entering late", 400, True, 4, 0.5, "frailty"),
    Study("the same, a frailty of 0", 400, True, 4, 0.0, "frailty"),
)


@experiment("cohorts")
def command(random: np.random.Generator, quick: bool) -> Findings:
    """Whether the tests of a cohort study reject a true model 5% of the time."""
    samples, rows = 40 if quick else 1000, []
    for study in STUDIES[2:4] if quick else STUDIES:
        lives = _drawn(study, samples, random)
        rows.append({"study": study.name, "samples": samples, **_rejected(study, lives)})
    table = pd.DataFrame(rows)
    figure, (ax,) = panels(1, 1)
    for test in ("fit", "proportionality", "log-rank"):
        ax.plot(100 * table[test], table["study"], "o", label=test)
    ax.axvspan(3.5, 6.5, color="#eeeeee", zorder=0)
    ax.set_xlabel("Rejected at 5%, in percent")
    ax.legend(fontsize="small")
    return Findings({"sizes": table}, figure)


def _drawn(study: Study, samples: int, random: np.random.Generator) -> Any:
    """Weibull lives, of whom about two thirds die. A litter's `arm` does nothing."""
    shape, litter = (samples, study.lives), np.arange(study.lives) // study.litter
    litters = samples, litter[-1] + 1
    arm, dose = random.integers(2, size=litters)[:, litter], random.normal(size=shape)
    entry = random.uniform(30, 60, shape) * study.late
    risk, outlived = np.exp(_LOG_RATIO_OF_DOSE * dose), (entry / 80) ** 4
    if variance := study.variance:
        # Litters whose members all lived to enter are the more robust ones.
        unseen = (risk * outlived).reshape(*litters, -1).sum(axis=2)
        risk *= random.gamma(1 / variance, variance / (1 + variance * unseen))[:, litter]
    death = 80 * (outlived + random.exponential(size=shape) / risk) ** 0.25
    end = (entry if study.late else 40) + random.uniform(20, 60, shape)
    columns = {"entry": entry, "exit": np.minimum(death, end), "died": 1 * (death < end)}
    columns |= {"arm": arm, "dose": dose, "litter": litter, "sample": np.arange(samples)[:, None]}
    frame = pd.DataFrame({n: np.broadcast_to(each, shape).ravel() for n, each in columns.items()})
    return jm.read(frame, by=["sample"], columns=_COLUMNS)


def _rejected(study: Study, lives: Any) -> dict[str, float]:
    options: dict[str, Any] = {study.option: "litter"} if study.option else {}
    fits = jm.fit(lives, "weibull", covariates="arm + dose", **options)
    frame, ratios = fits.to_frame(), fits.hazard_ratios().query("name == 'dose'")
    p = {
        "fit": frame["chi2_p"],
        "proportionality": fits.proportionality_test().query("term == '(all)'")["p"],
        "log-rank": jm.log_rank(lives, "arm", cluster="litter" if options else None)["p"],
    }
    if study.option == "frailty":
        p["frailty"] = frame["frailty_p"]
    truth = np.exp(_LOG_RATIO_OF_DOSE)
    return {test: np.mean(each < 0.05) for test, each in p.items()} | {
        "coverage": np.mean((ratios["lower"] < truth) & (truth < ratios["upper"])),
        "usable": frame["usable"].mean(),
        "variance": frame["frailty_variance"].mean() if "frailty" in p else np.nan,
    }


if __name__ == "__main__":
    command()
