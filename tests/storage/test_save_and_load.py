import dataclasses
import pickle
import zipfile

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from saved_cases import (
    CASES,
    KEPT,
    MICE,
    danes,
    kept,
    loaded,
    own_loss,
    own_prior,
    plateau,
    relabelled,
    rewritten,
)

import jaxmort as jm
from jaxmort.engine.job import Job
from jaxmort.models.catalogue import MODELS, resolve
from jaxmort.storage.saved.settings import encode_job

SILER = KEPT / "siler.jaxmort"


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def assert_round_trip(fits, folder, load=jm.load, rtol=1e-8):
    fits.save(folder / "fits.jaxmort")
    back, frame = load(folder / "fits.jaxmort"), fits.to_frame()
    ages = np.linspace(frame["age_min"].min(), frame["age_max"].max(), 9)[1:-1]
    assert_same(back.to_frame(), frame)
    assert_same(back.data.to_frame(), fits.data.to_frame())
    assert_same(back.predict(ages), fits.predict(ages))
    assert repr(back) == repr(fits)
    plain = load(rewritten(folder / "fits.jaxmort", folder / "plain.jaxmort", drop="cache/"))
    pd.testing.assert_frame_equal(plain.predict(ages), fits.predict(ages), rtol=rtol, atol=0)
    return back, plain


def test_a_new_fit_comes_back_bit_for_bit(tmp_path):
    fits = jm.fit(danes(), "gompertz", ages=(40, 90), weights="40-49=0.5", bounds={"c": (1, None)})
    back, _ = assert_round_trip(fits, tmp_path)
    assert_same(back.sel(year=2011).residuals(), fits.sel(year=2011).residuals())
    back.save(tmp_path / "again.jaxmort")
    assert (tmp_path / "again.jaxmort").read_bytes() == (tmp_path / "fits.jaxmort").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_fit_comes_back(name, tmp_path):
    fits = CASES[name]()
    back, plain = assert_round_trip(fits, tmp_path, lambda path: loaded(name, path))
    assert_same(back.residuals(), fits.residuals())
    assert_same(back.intervals(), fits.intervals())
    pd.testing.assert_frame_equal(plain.intervals(), fits.intervals(), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmort.ExtrapolationWarning")
@pytest.mark.parametrize("name", [name for name in MODELS if "spline" not in name])
def test_every_law_comes_back(name, tmp_path):
    youngest, oldest = MODELS[name].ages or (30, 90)
    assert_round_trip(jm.fit(danes(), name, ages=(youngest, oldest)), tmp_path, rtol=1e-5)


@pytest.mark.parametrize("names", [MODELS, ["gm-2-2", "polynomial-3", "polynomial-survival-6"]])
def test_a_built_in_model_is_saved_by_a_name_that_gives_it_back(names):
    for model in map(resolve, names):
        saved = encode_job(dataclasses.replace(kept("siler")._state.job, model=model))["model"]
        assert not saved.get("custom")
        assert resolve(saved["name"]) == model


def test_a_law_of_your_own_is_not_taken_for_its_namesake():
    class Gompertz(jm.Gompertz):
        pass

    job = dataclasses.replace(kept("siler")._state.job, model=Gompertz() + "constant")
    assert encode_job(job)["model"]["custom"]


def test_every_option_of_a_fit_is_saved():
    saved = encode_job(kept("siler")._state.job)
    assert {"data", "test_cells", "assessed_by", "design", *saved, *saved["options"]} >= {
        field.name for field in dataclasses.fields(Job)
    } - {"device"}  # the machine that opens it chooses its own


def test_options_come_back():
    job = kept("sum")._state.job
    assert (job.model.label, job.fix, job.bounds) == (
        *("gompertz+constant", {"c": 1.1}, {"b": (None, 2e-5)}),
    )
    assert list(pickle.loads(pickle.dumps(job.weights))(np.array([90, 91]))) == [1, 0.5]
    assert kept("fixed-knots").model == jm.Spline([1, 15, 40])
    assert kept("fixed-knots")._state.job.test_cells == (10, 30, 50, 70, 90)
    assert kept("p-spline").model == jm.PSpline(n_basis=12)
    assert kept("bayes")._state.job.prior == jm.Prior(1, 0.01, "norm:1.004,0.002")
    assert dataclasses.astuple(kept("percentile")._state.job.percentiles) == (0.2, 0.9, "linear")


def test_labels_of_any_kind_come_back(tmp_path):
    keys = {"../name": ["<b>", "=1+1", "Åland\n"], "period": [2020, "2022-2024", 1.5]}
    relabelled(kept("siler"), **keys).save(tmp_path / "fits.jaxmort")
    back = jm.load(tmp_path / "fits.jaxmort")
    assert {name: column.tolist() for name, column in back.data.keys.items()} == keys


def test_a_law_of_your_own_must_be_given_again_and_be_the_same():
    def changed(x, a=1e-4, b=0.09, c=1e-3):
        return c + a * jnp.exp(b * x)

    for model, message in (
        (None, r"your own law, plateau.*model="),
        (changed, "does not give the hazards"),
        ("gompertz", "has the parameters a, b, c"),
    ):
        with pytest.raises(jm.InputError, match=message):
            jm.load(KEPT / "own-law.jaxmort", model=model)
    with pytest.raises(jm.InputError, match="needs no model"):
        jm.load(SILER, model=plateau)


def test_a_loss_of_your_own_is_asked_for_only_where_it_is_needed():
    assert np.isfinite(list(kept("own-law").se.values())).all()
    with pytest.raises(jm.InputError, match=r"your own loss.*method="):
        kept("own-law").intervals(uncertainty="sandwich")


@pytest.mark.slow
def test_with_the_loss_given_again_everything_works():
    fits = CASES["own-law"]()
    back = jm.load(KEPT / "own-law.jaxmort", model=fits.model, method=own_loss)
    ends = (each.intervals(uncertainty="sandwich") for each in (back, fits))
    pd.testing.assert_frame_equal(*ends, rtol=1e-4)


@pytest.mark.slow
def test_a_prior_of_your_own_must_be_given_again_and_be_the_same(tmp_path):
    fits = jm.fit(MICE, "gompertz", method="bayes", prior=own_prior())
    assert_round_trip(fits, tmp_path, lambda path: jm.load(path, prior=own_prior()))
    for prior, message in ((None, "your own prior"), (jm.Prior(), "posterior means")):
        with pytest.raises(jm.InputError, match=message):
            jm.load(tmp_path / "fits.jaxmort", prior=prior)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"manifest": {"format": 4, "jaxmort": "7.0"}}, r"format 4, from a newer jaxmort \(7.0\)"),
        ({"manifest": {"model": {"name": "unheard-of"}}}, "'unheard-of'.*Upgrade"),
        ({"manifest": {"statuses": ["novel"]}}, "'novel'.*Upgrade"),
        ({"manifest": {"curves": 2}}, "damaged"),
        ({"drop": "estimates"}, "damaged.*lacks 'estimates'"),
        ({"arrays": {"data/deaths": lambda deaths: deaths + 1}}, "do not match their hash"),
        ({"arrays": {"estimates": lambda values: values[:1]}}, "damaged.*shape"),
        ({"arrays": {"status": lambda codes: codes.astype(object)}}, "damaged.*pickle"),
    ],
)
def test_a_newer_or_altered_file_gets_a_clear_error(changes, message, tmp_path):
    with pytest.raises(jm.InputError, match=message):
        jm.load(rewritten(SILER, tmp_path / "other.jaxmort", **changes))


def test_damage_anywhere_is_an_error_or_harmless(tmp_path):
    whole, path, random = SILER.read_bytes(), tmp_path / "hurt.jaxmort", np.random.default_rng(0)
    frame, refused = kept("siler").to_frame(), 0
    for at in random.integers(len(whole), size=60):
        path.write_bytes(whole[:at])
        with pytest.raises(jm.InputError, match=r"hurt\.jaxmort is damaged"):
            jm.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            back = jm.load(path)
        except jm.InputError:
            refused += 1
        else:
            assert_same(back.to_frame(), frame)
    assert refused > 30


def test_other_files_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("a.txt", "text")
    with pytest.raises(jm.InputError, match="not a file of saved fits"):
        jm.load(tmp_path / "other.zip")
    with pytest.raises(jm.InputError, match="Cannot read"):
        jm.load(tmp_path / "absent.jaxmort")
    with pytest.raises(jm.InputError, match=r"must end in \.jaxmort"):
        kept("siler").save(tmp_path / "data.csv")
