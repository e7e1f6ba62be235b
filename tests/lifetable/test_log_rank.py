import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from litters import litters
from scipy import stats

import jaxmort as jm
from jaxmort.cli import main

LIVES = litters().assign(room=lambda lives: lives.index % 3)
LIVES = LIVES.assign(entry=np.floor(LIVES["entry"]), exit=np.ceil(LIVES["exit"]))


def by_tables(lives, strata):
    """Mantel and Haenszel's sum over a two-by-two table for each age at death."""
    excess = variance = 0
    for _, own in lives.groupby(strata):
        for age in own["exit"][own["died"] > 0].unique():
            risk = own[(own["entry"] < age) & (own["exit"] >= age)]
            dead = risk[(risk["exit"] == age) & (risk["died"] > 0)]
            table = stats.hypergeom(len(risk), risk["arm"].sum(), len(dead))
            excess += dead["arm"].sum() - len(dead) * risk["arm"].mean()
            variance += table.var() if len(risk) > 1 else 0
    return excess**2 / variance


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
def test_ties_strata_and_late_entry():
    expected = by_tables(LIVES, "room")
    for lives in (LIVES, jm.split(LIVES, durations=[1, 2.5])):
        found = jm.log_rank(lives, "arm", strata="room").iloc[0].to_dict()
        assert found == pytest.approx(
            {"statistic": expected, "df": 1, "p": stats.chi2.sf(expected, 1)}
        )


def test_as_in_scipy_with_weights_and_keys():
    lives = LIVES.assign(entry=0)
    found = jm.log_rank(jm.read(lives.assign(weight=2), by=["room"]), "arm")
    for (_, own), statistic in zip(lives.groupby("room"), found["statistic"], strict=True):
        arms = (each for _, each in pd.concat([own, own]).groupby("arm"))
        samples = (stats.CensoredData.right_censored(arm["exit"], arm["died"] == 0) for arm in arms)
        assert statistic == pytest.approx(stats.logrank(*samples).statistic ** 2)


def test_as_in_r(shared):
    known = json.loads((shared / "reference/cohorts.json").read_text())["rats"]["log_rank by rx"]
    rats = jm.read(shared / "data/lifetimes/rats.csv", columns={"exit": "time", "died": "status"})
    oldmort = shared / "data/lifetimes/oldmort.csv"
    # From survdiff, and from coxph's score tests for clusters and for late entry.
    for found, statistic, df in (
        (jm.log_rank(rats, "rx"), known["statistic"], 1),
        (jm.log_rank(rats, "rx", strata="litter"), 5.023255814, 1),
        (jm.log_rank(rats, ["rx", "sex"]), 52.46043331, 3),
        (jm.log_rank(rats, "rx", cluster="litter"), -98.5 * np.log1p(-5.87773093 / 100), 1),
        (jm.log_rank(oldmort, "civ", strata="sex"), 26.30366474, 2),
    ):
        assert found[["statistic", "df"]].iloc[0].tolist() == pytest.approx([statistic, df])


def test_groups_that_never_meet_have_no_test():
    found = jm.log_rank(LIVES.assign(same=LIVES["arm"]), "arm", strata="same")
    assert found.isna().all(axis=None)
    assert "never at risk together" in found.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("data", "by", "message"),
    [
        ("example:denmark", "sex", "needs lives"),
        (LIVES.assign(arm=1), "arm", r"1 group\(s\)"),
        (LIVES, "litter", r"120 group\(s\)"),
        (LIVES, "arms", "Did you mean 'arm'"),
    ],
)
def test_what_is_refused(data, by, message):
    with pytest.raises(jm.InputError, match=message):
        jm.log_rank(data, by)


def test_the_command(tmp_path):
    LIVES.to_csv(file := tmp_path / "mice.csv", index=False)
    result = CliRunner().invoke(
        main, ["log-rank", str(file), "--groups", "arm", "--strata", "room"]
    )
    assert f"{jm.log_rank(LIVES, 'arm', strata='room')['statistic'].item():.6g}" in result.output
