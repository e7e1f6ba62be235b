"""The test of fit of lives with covariates, the test of proportionality, and the plot of groups."""

import numpy as np
import pandas as pd
import pytest
from litters import litters
from matplotlib.figure import Figure

import jaxmort as jm
from experiments import cohorts

LIVES = litters(variance=0)


@pytest.fixture(scope="module")
def fit():
    return jm.fit(LIVES, "weibull", covariates="arm")


def rao(columns, deaths, exposure, beta, tested):
    """The score test of a Poisson regression's last columns."""
    expected = exposure * np.exp(columns[:, : len(beta)] @ beta)
    score, information = columns.T @ (deaths - expected), columns.T * expected @ columns
    own = slice(columns.shape[1] - tested)
    whole, rest = (
        score[at] @ np.linalg.pinv(information[at, at]) @ score[at] for at in (slice(None), own)
    )
    return whole - rest


@pytest.mark.slow
def test_both_are_the_score_tests_of_a_poisson_regression():
    edges = np.array([0, 60, 70, 80, 90, 200])
    fit = jm.fit(LIVES, "constant", covariates="arm", cells=edges[1:-1])
    entry, exit, died, arm = (
        LIVES[n].to_numpy()[:, None] for n in ("entry", "exit", "died", "arm")
    )
    exposure = np.diff(np.clip(edges[None], entry, exit)).ravel()
    deaths = (died * (edges[:-1] < exit) * (exit <= edges[1:])).ravel()
    piece, arm = np.tile(np.arange(5), len(LIVES)), arm.repeat(5)
    levels = np.column_stack([np.ones(len(arm)), arm, np.eye(5)[piece, 1:]])
    beta = np.array([np.log(fit.params["a"]), fit.params["arm"]])
    row = fit.to_frame().iloc[0]
    assert (row["chi2"], row["chi2_df"]) == pytest.approx(
        (rao(levels, deaths, exposure, beta, 4) * (1 - 2 / len(LIVES)), 4)
    )
    expected = rao(np.column_stack([levels, arm * piece]), deaths, exposure, beta, 1)
    expected *= 1 - 6 / len(LIVES)
    assert fit.proportionality_test()["statistic"].item() == pytest.approx(expected)


@pytest.mark.slow
def test_fifty_lives_do_not_reject_too_often():
    """Without the allowance for the fitted parameters, proportionality is rejected in 8 or 9%."""
    study = cohorts.Study("50 lives", 50)
    sizes = cohorts._rejected(study, cohorts._drawn(study, 3000, np.random.default_rng(0)))
    assert all(0.035 < sizes[test] < 0.065 for test in ("fit", "proportionality")), sizes


def test_a_true_model_passes_and_a_wrong_one_fails(fit):
    assert fit.to_frame()["chi2_p"].item() > 0.01
    tests = fit.proportionality_test()
    assert list(tests) == ["term", "statistic", "df", "p"]
    assert tests["p"].item() > 0.01
    crossing = LIVES["exit"].where(LIVES["arm"] == 0, 72 + (LIVES["exit"] - 72) / 2.5)
    wrong = jm.fit(LIVES.assign(exit=crossing), "weibull", covariates="arm")
    assert wrong.proportionality_test()["p"].item() < 1e-6
    bump = LIVES["exit"].mask(LIVES["exit"].between(70, 78), 70 + (LIVES["exit"] - 70) / 8)
    assert (
        jm.fit(LIVES.assign(exit=bump), "weibull", covariates="arm").to_frame()["chi2_p"][0] < 1e-6
    )


@pytest.mark.slow
def test_a_level_with_two_deaths_is_not_rejected(shared):
    """R's cox.zph gives 0.020 for rx, and 0.44 for sex."""
    rats = jm.read(shared / "data/lifetimes/rats.csv", columns={"exit": "time", "died": "status"})
    p = jm.fit(rats, "weibull", covariates="rx + sex").proportionality_test()["p"]
    assert 0.01 < p[0] < 0.05 < 0.2 < p[1]


@pytest.mark.slow
def test_counts_and_intervals_have_the_test_too():
    danes = jm.read("example:denmark").sel(year="1990-1992").between(60, 95)
    found = jm.fit(danes, "gompertz", covariates="sex").proportionality_test()
    slopes = jm.fit(danes, "gompertz", covariates="sex; c ~ sex").term_tests().query("on == 'c'")
    assert (found["p"] < 1e-3).all() and (slopes["lr_p"] < 1e-3).all()  # the sexes converge
    start = np.maximum(LIVES["exit"] // 4 * 4, LIVES["entry"]).where(LIVES["died"] > 0)
    vague = LIVES.assign(exit=start.fillna(LIVES["exit"]), upper=start // 4 * 4 + 4)
    fit = jm.fit(vague, "weibull", covariates="arm")
    assert fit.to_frame()["chi2_p"].item() > 0.01
    assert fit.proportionality_test()["p"].item() > 0.01


def test_the_plot_of_groups(fit):
    ax = fit.plot("groups", ax=Figure().subplots())
    for arm, (steps, line) in enumerate(zip(ax.lines[::2], ax.lines[1::2], strict=True)):
        own, ages = LIVES[LIVES["arm"] == arm], line.get_xdata()
        assert steps.get_ydata()[1:-1] == pytest.approx(jm.empirical(own)["survival"])
        expected = fit.given(arm=arm).survival(ages, since=ages[0])
        assert line.get_ydata() == pytest.approx(expected, abs=1e-3)
        written = pd.DataFrame([(t.xy[0], t.xyann[1], t.get_text()) for t in ax.texts])
        row = written[written[1] == written[1][written[2] == f"arm = {arm}"].item()]
        assert int(row[2][row[0] == 70].item()) == np.sum((own.entry < 70) & (own.exit >= 70))
    with pytest.raises(jm.InputError, match="has no 'litter'"):
        fit.plot("groups", by="litter", ax=Figure().subplots())
