"""Standard errors by cluster, and the shared frailty."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from litters import by_litter, errors, litters, optimum
from scipy import integrate, stats

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.verification import clusters

slow = pytest.mark.slow
LIVES = litters()


def fitted(lives=LIVES, model="weibull", **options):
    return jm.fit(lives, model, covariates="arm", **options)


def loglik(fit):
    return fit.to_frame()["loglik"].item()


@pytest.fixture(scope="module")
def robust():
    return fitted(cluster="litter")


@pytest.fixture(scope="module")
def frail():
    return fitted(frailty="litter")


@slow
def test_rats_as_in_r(shared):
    known = json.loads((shared / "reference/cohorts.json").read_text())["rats"]
    rats = jm.read(shared / "data/lifetimes/rats.csv", columns={"exit": "time", "died": "status"})
    robust = jm.fit(rats, "weibull", covariates="rx + sex", cluster="litter")
    for name, se in known["weibull, rx + sex"]["se_by_litter"].items():
        assert robust.se[name] == pytest.approx(se, rel=1e-5)
    frail = jm.fit(rats, "weibull", covariates="rx + sex", frailty="litter")
    expected = known["the same, with a gamma frailty by litter"]
    assert loglik(frail) == pytest.approx(expected["loglik"], abs=1e-5)
    values = expected["log_hazard_ratio"] | {"frailty_variance": expected["frailty_variance"]}
    assert {name: frail.params[name] for name in values} == pytest.approx(values, abs=1e-4)
    for law in ("log-normal", "log-logistic"):
        found = loglik(jm.fit(rats, law, covariates="time ~ rx + sex"))
        assert found == pytest.approx(known[f"{law}, time ~ rx + sex"]["loglik"], abs=1e-6)


def test_errors_by_cluster_are_the_sandwich(robust):
    best = optimum(LIVES, frailty=False)
    plain, sandwich = errors(LIVES, best.x)
    assert loglik(robust) == pytest.approx(-best.fun, abs=1e-6)
    assert [robust.se["m"], robust.se["arm"]] == pytest.approx(sandwich[1:], rel=1e-4)
    assert abs(sandwich[1] / plain[1] - 1) > 0.02
    assert robust.hazard_ratios()["se"].item() == robust.se["arm"]
    row = robust.to_frame().iloc[0]
    assert (row["se_from"], row["cluster"], row["n_clusters"]) == ("sandwich", "litter", 120)
    assert "120 clusters by litter" in repr(robust)


@slow
@pytest.mark.parametrize("model", ["gompertz", "spline", "p-spline", "heligman-pollard", "brass"])
def test_copies_of_each_life_in_its_cluster_add_nothing(model):
    """The estimate is that of the lives alone, and so is every error."""
    lives = litters(400, 1, 0).assign(litter=range(400))
    model = jm.Spline(knots=[70.0]) if model == "spline" else model
    once, thrice = (jm.fit(pd.concat([lives] * n), model, cluster="litter") for n in (1, 3))
    naive = jm.fit(pd.concat([lives] * 3), model)
    a, b, c = (each.survival_probability(50, years=20).iloc[0] for each in (once, thrice, naive))
    exact = model == "gompertz" or isinstance(model, jm.Spline)
    assert b["estimate"] == pytest.approx(c["estimate"], rel=2e-3)
    assert b["se"] == pytest.approx(a["se"], rel=1e-4 if exact else 0.25)
    assert b["se"] > 1.3 * c["se"]


@slow
def test_the_bootstrap_draws_clusters(frail):
    lives = pd.concat([litters(300, 1, 0)] * 4)
    for fit in (fitted(lives, cluster="litter"), frail):
        drawn = fit.intervals(method="bootstrap", samples=400).set_index("name")["se"]
        for name in fit.se.keys() - {"k"}:
            assert drawn[name] == pytest.approx(fit.se[name], rel=0.2)


@slow
def test_counts_by_cluster():
    danes = jm.read("example:denmark").between(60, 90)
    fit = jm.fit(danes, "gompertz", covariates="sex", cluster="year")
    cells = danes.to_frame()
    x = np.column_stack([np.ones(len(cells)), cells["age"] - 75, cells["sex"] == "male"])
    beta = np.array([-3, 0.1, 0.4])
    for _ in range(20):
        expected = cells["exposure"].to_numpy() * np.exp(x @ beta)
        bread, excess = np.linalg.inv(x.T * expected @ x), cells["deaths"].to_numpy() - expected
        beta += bread @ x.T @ excess
    scores = pd.DataFrame(x * excess[:, None]).groupby(cells["year"]).sum().to_numpy()
    se = np.sqrt((bread @ scores.T @ scores @ bread)[2, 2])
    assert len(fit) == 1
    assert fit.hazard_ratios()["se"].item() == pytest.approx(se, rel=1e-5)
    drawn = fit.intervals(method="bootstrap", samples=300)["se"].iloc[-1]
    assert drawn == pytest.approx(se, rel=0.15)
    assert any("few clusters: 'year' has only 39" in note for note in fit.notes)


def test_a_frailty_with_late_entry(frail):
    best, without = optimum(LIVES, frailty=True), optimum(LIVES, frailty=False)
    names, row = ["m", "arm", "frailty_variance"], frail.to_frame().iloc[0]
    assert row["loglik"] == pytest.approx(-best.fun, abs=1e-6)
    assert [frail.params[name] for name in names] == pytest.approx(best.x[1:], rel=1e-3)
    assert [frail.se[name] for name in names] == pytest.approx(errors(LIVES, best.x)[0][1:], 1e-3)
    assert row["aic"] == pytest.approx(2 * best.fun + 8)
    ratio = 2 * (without.fun - best.fun)
    assert row["frailty_p"] == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-4)
    assert frail.term_tests().iloc[-1][["term", "lr_p"]].tolist() == ["litter", row["frailty_p"]]


def test_curves_are_the_populations(frail):
    k, m, ratio, v = frail.params.values()

    def reached(age):
        return k * np.exp(ratio) * age ** (m + 1) / (m + 1)

    def surviving(age):
        density = stats.gamma(1 / v, scale=v).pdf
        return integrate.quad(lambda z: np.exp(-z * reached(age)) * density(z), 0, np.inf)[0]

    treated, ages = frail.given(arm=1), np.array([40, 70, 100])
    assert treated.survival(ages) == pytest.approx([*map(surviving, ages)], rel=1e-6)
    lived = integrate.quad(lambda x: (1 + v * reached(x)) ** (-1 / v), 60, np.inf)[0]
    assert treated.life_expectancy(60)["estimate"].item() == pytest.approx(lived / surviving(60))
    assert any(
        "are the population's" in note for note in treated.life_expectancy(60).attrs["notes"]
    )
    one = treated.given(arm=1, frailty=2)
    assert one.survival(ages) == pytest.approx(np.exp(-2 * reached(ages)))
    assert not any("population" in note for note in one.notes)
    assert one.given(arm=1).hazard(80) == treated.hazard(80)


def test_a_variance_of_zero_is_an_ordinary_result():
    lives = litters(variance=0).sort_values("exit")
    lives["litter"] = np.arange(len(lives)) % 120  # more alike than chance would make them
    fit = fitted(lives, frailty="litter")
    row = fit.to_frame().iloc[0]
    assert (row["frailty_variance"], row["frailty_lr"], row["frailty_p"]) == (0, 0, 0.5)
    assert row["usable"] and "no more than chance" in row["message"]
    best = optimum(lives, frailty=False)
    assert row["loglik"] == pytest.approx(-best.fun, abs=1e-6)
    assert row["arm_se"] == pytest.approx(errors(lives, best.x)[0][2], rel=1e-3)
    assert np.isfinite(fit.life_expectancy(60)["se"].item())


@slow
@pytest.mark.parametrize(
    ("count", "size", "variance", "late"),
    [(6, 200, 1.0, False), (500, 1, 1.0, False), (200, 2, 4.0, True), (30, 3, 0.1, True)],
)
def test_frailties_of_every_size_reach_the_optimum(count, size, variance, late):
    for seed in range(8):
        lives = litters(count, size, variance, late, seed)
        fit = fitted(lives, frailty="litter")
        assert fit.to_frame()["usable"].item()
        assert loglik(fit) >= -optimum(lives, frailty=True).fun - 1e-5


@slow
def test_weights_and_rows_of_one_life_leave_a_frailty_alone(frail):
    assert loglik(fitted(LIVES.assign(weight=2), frailty="litter")) == pytest.approx(
        loglik(fitted(pd.concat([LIVES] * 2), frailty="litter"))
    )
    middle = (LIVES["entry"] + LIVES["exit"]) / 2
    named = LIVES.assign(id=range(len(LIVES)))
    halves = pd.concat([named.assign(entry=middle), named.assign(exit=middle, died=0)])
    for lives in (jm.split(LIVES, durations=[1, 5]), halves, halves.drop(columns="id")):
        fit = fitted(lives, frailty="litter")
        assert loglik(fit) == pytest.approx(loglik(frail), abs=1e-6)
    assert any("480 row(s) start at the very age" in note for note in fit.notes)


@slow
def test_a_frailty_inside_clusters():
    fit = fitted(frailty="litter", cluster="litter")
    expected = errors(LIVES, optimum(LIVES, frailty=True).x)[1]
    assert list(fit.se.values())[1:] == pytest.approx(expected[1:], rel=1e-3)
    rooms = LIVES.assign(room=LIVES["litter"].str[-1])
    assert fitted(rooms, frailty="litter", cluster="room").to_frame()["n_clusters"].item() == 10


@slow
@pytest.mark.parametrize("model", ["spline", "p-spline", "makeham", "azbel"])
def test_other_models_with_a_frailty(model):
    """The population's curve is that which the lives show."""
    lives = litters(800, late=False)
    fit = jm.fit(lives, model, frailty="litter")
    assert fit.term_tests()["term"].tolist() == ["litter"]
    seen = jm.empirical(lives).iloc[[300, 1000, 1800]]
    assert fit.survival(seen["age"]) == pytest.approx(seen["survival"], abs=0.04)
    if model.endswith("spline"):  # a law of the wrong shape has the frailty make up for it
        assert fit.params["frailty_variance"] == pytest.approx(0.55, abs=0.2)
        assert 0.03 < fit.se["frailty_variance"] < 0.08


@slow
def test_uses_of_a_frailty(frail):
    variance = frail.params["frailty_variance"]
    drawn = fitted(jm.simulate(frail, samples=30), frailty="litter").params["frailty_variance"]
    assert drawn.mean() == pytest.approx(variance, abs=0.1)
    with jax.enable_x64(True):
        function = jm.log_likelihood(LIVES, "weibull", covariates="arm", frailty="litter")
        found = float(function({"k": 0.05 / 80**3, "m": 3, "arm": 0.5, "frailty_variance": 1}))
    assert found == pytest.approx(by_litter(LIVES, [np.log(0.05), 3, 0.5, 1]).sum())
    profile = frail.intervals(method="profile").iloc[-1]
    assert 0 < profile["lower"] < variance < profile["upper"]
    posterior = frail.posterior(draws=800).to_frame().iloc[-1]
    assert posterior["mean"] == pytest.approx(variance, abs=frail.se["frailty_variance"] / 2)
    assert frail.graduation_tests()["p"].isna().all()


@slow
@pytest.mark.parametrize("option", ["cluster", "frailty"])
def test_verify_checks_them(option, monkeypatch):
    def failed():
        found = jm.verify(LIVES, "weibull", covariates="arm", **{option: "litter"}).to_frame()
        return set(found.query("not passed")["check"])

    assert failed() == set()
    scores, sums = clusters._scores, clusters._sums
    monkeypatch.setattr(clusters, "_scores", lambda *given: scores(*given)[::-1])
    monkeypatch.setattr(
        clusters, "_sums", lambda *given: (1.001 * sums(*given)[0], sums(*given)[1])
    )
    assert failed() == {
        "scores by cluster",
        *["frailty against quadrature"] * (option == "frailty"),
    }


def test_saved_clusters_come_back(robust, frail, tmp_path):
    for fit in (robust, frail.given(arm=1, frailty=2)):
        fit.save(tmp_path / "fit.jaxmort")
        loaded = jm.load(tmp_path / "fit.jaxmort")
        pd.testing.assert_frame_equal(loaded.to_frame(), fit.to_frame())
        pd.testing.assert_frame_equal(loaded.predict([50, 80]), fit.predict([50, 80]))
    pd.testing.assert_frame_equal(loaded.term_tests(), frail.term_tests())


def test_the_command(robust, tmp_path):
    LIVES.to_csv(file := tmp_path / "mice.csv", index=False)
    flags = f"--model weibull --covariates arm --cluster litter --out {tmp_path / 'fit.csv'}"
    result = CliRunner().invoke(main, ["fit", str(file), *flags.split()])
    assert result.exit_code == 0, result.output
    assert pd.read_csv(tmp_path / "fit.csv")["arm_se"].item() == pytest.approx(robust.se["arm"])


@pytest.mark.parametrize("option", ["cluster", "frailty"])
@pytest.mark.parametrize(
    ("litter", "message"),
    [
        (LIVES["litter"].mask(LIVES.index == 4), r"missing in 1 row\(s\), first row 5 "),
        (LIVES["litter"].mask(LIVES.index > 477, "NA"), r"missing in 2 row\(s\), first row 479 "),
        (np.where(LIVES.index == 0, np.nan, LIVES.index), r"missing in 1 row\(s\), first row 1 "),
        ("L1", "a single cluster"),
    ],
)
def test_bad_clusters_are_refused(option, litter, message):
    with pytest.raises(jm.InputError, match=message):
        fitted(LIVES.assign(litter=litter), **{option: "litter"})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"cluster": "liter"}, "Did you mean 'litter'"),
        ({}, {"cluster": "litter", "method": "pearson"}, "Clusters are fitted by maximum"),
        ({}, {"cluster": "arm", "frailty": "litter"}, "lie in several 'arm'"),
        ({"weight": 1.5}, {"frailty": "litter"}, "count whole lives"),
        ({"upper": (LIVES["exit"] + 1).where(LIVES["died"] > 0)}, {"frailty": "litter"}, "interv"),
    ],
)
def test_what_does_not_apply_is_refused(change, options, message):
    with pytest.raises(jm.InputError, match=message):
        fitted(LIVES.assign(**change), **options)


@pytest.mark.parametrize(
    "spelt",
    [
        lambda litter, row: f"{litter // 12}.{litter % 12 + 1}",  # 3.1 and 3.10
        lambda litter, row: str(10**19 + litter),
        lambda litter, row: [f"{litter}", f"{litter}.0", f"0{litter}"][row % 3],
        lambda litter, row: [f"caf\u00e9 {litter}", f"cafe\u0301  {litter}"][row % 2],
    ],
)
def test_ids_in_a_file_make_the_clusters_that_they_seem_to(spelt, tmp_path):
    ids = [spelt(int(label[1:]), row) for row, label in enumerate(LIVES["litter"])]
    LIVES.assign(litter=ids).to_csv(file := tmp_path / "mice.csv", index=False)
    found, expected = (jm.log_rank(each, "arm", cluster="litter") for each in (file, LIVES))
    assert found["statistic"].item() == pytest.approx(expected["statistic"].item())


def test_ids_and_levels_that_may_be_one_get_a_note():
    assert "spellings" not in str(jm.log_rank(LIVES, "arm", cluster="litter").attrs["notes"])
    typed = LIVES.assign(arm=LIVES["arm"].map({0: "a", 1: "b"}))
    typed.loc[0, ["litter", "arm"]] = "l7", "\uff41"
    notes = " ".join(jm.log_rank(typed, "arm", cluster="litter").attrs["notes"])
    assert "'l7', 'L7'. Each is a cluster" in notes and "'a', '\uff41'. Each is fitted" in notes


def test_a_covariate_that_looks_like_ids_is_still_numbers(robust, tmp_path):
    written = np.where(LIVES.index % 2, ".5", ".50")
    shifted = LIVES.assign(arm=LIVES["arm"].astype(str) + written)
    shifted.to_csv(file := tmp_path / "mice.csv", index=False)
    fit = fitted(file, cluster="litter")
    assert fit.params["arm"] == pytest.approx(robust.params["arm"])
    assert any("is read as numbers" in note and ".50'" in note for note in fit.notes)


def test_clusters_have_no_likelihood(robust):
    for use in (robust.posterior, lambda: robust.intervals(method="profile")):
        with pytest.raises(jm.InputError, match="Clusters have no true likelihood"):
            use()
