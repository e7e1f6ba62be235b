"""The files in each format_N/ must load, and give the answers beside them, for good."""

import hashlib
import json

import numpy as np
import pytest
from saved_cases import CASES, KEPT, kept, loaded, rewritten
from scipy.interpolate import BSpline

import jaxmort as jm

EXPECTED = json.loads((KEPT / "expected.json").read_text())
# Bands cost seconds to compile, and the plots' tests need these two anyway.
WITH_BANDS = [
    name if name in ("spline", "siler") else pytest.param(name, marks=pytest.mark.slow)
    for name in CASES
]


def assert_close(found, expected, rtol=1e-9):
    np.testing.assert_allclose(np.ravel(found), np.array(expected, float), rtol=rtol)


def without_cache(name, folder, **changes):
    changes = changes or {"drop": "cache/"}
    return loaded(name, rewritten(KEPT / f"{name}.jaxmort", folder / "plain.jaxmort", **changes))


@pytest.mark.parametrize("name", CASES)
def test_a_kept_file_gives_its_numbers_with_or_without_the_cache(name, tmp_path):
    expected = EXPECTED[name]
    for fits in (kept(name), without_cache(name, tmp_path)):
        frame = fits.to_frame()
        assert list(frame["status"]) == expected["status"]
        assert list(fits.params) == list(expected["params"])
        for column, values in {"chi2": expected["chi2"], **expected["params"]}.items():
            assert_close(frame[column], values, rtol=0)
        assert_close(fits.hazard(expected["ages"]), expected["hazard"])
        assert not any("covariance" in note for note in fits.notes)


@pytest.mark.parametrize("name", WITH_BANDS)
def test_a_kept_file_gives_its_bands_with_or_without_the_cache(name, tmp_path):
    for fits in (kept(name), without_cache(name, tmp_path)):
        table = fits.predict(EXPECTED[name]["ages"])
        for column in ("hazard_lower", "hazard_upper", "survival"):
            assert_close(table[column], EXPECTED[name][column], rtol=1e-7)


@pytest.mark.parametrize("stale", ["cache/theta", "cache/covariance"])
def test_a_cache_on_another_scale_is_not_used(stale, tmp_path):
    fits = without_cache("siler", tmp_path, arrays={stale: lambda array: 1.1 * array})
    upper = fits.predict(EXPECTED["siler"]["ages"])["hazard_upper"]
    assert_close(upper, EXPECTED["siler"]["hazard_upper"], rtol=1e-7)


def test_a_covariance_that_does_not_give_the_saved_bands_gives_none(tmp_path):
    fits = without_cache("siler", tmp_path, drop="cache/", arrays={"covariance": lambda a: 2 * a})
    table = fits[0].predict(EXPECTED["siler"]["ages"])
    assert table["hazard"].notna().all() and table["hazard_upper"].isna().all()
    assert "covariance" in fits.notes[-1]


@pytest.mark.parametrize("name", ["spline", "p-spline"])
def test_a_file_of_format_2_gives_its_numbers(name):
    folder = KEPT.with_name("format_2")
    fits = jm.load(folder / f"{name}.jaxmort")
    expected = json.loads((folder / "expected.json").read_text())[name]
    assert_close(fits.life_expectancy(0)["estimate"], expected.pop("e0"))
    for column, values in expected.items():
        assert_close(fits.predict([0.5, 8, 50, 108])[column], values, rtol=1e-6)


def test_the_documented_arrays_give_a_spline_without_jaxmort():
    with np.load(KEPT / "spline.jaxmort", allow_pickle=False) as saved:
        manifest = json.loads(saved["manifest.json"])
        is_knot = np.char.startswith(manifest["parameters"], "knot_")
        hazards, order = [], manifest["model"]["settings"]["order"]
        for curve, values in enumerate(saved["estimates"]):
            first, last = (saved[f"statistics/{end}"][curve] for end in ("age_min", "age_max"))
            knots = [*[first] * order, *values[is_knot & ~np.isnan(values)], *[last] * order]
            spline = BSpline(knots, values[~is_knot & ~np.isnan(values)], order - 1)
            hazards.append(np.exp(spline(EXPECTED["spline"]["ages"])))
    assert_close(hazards, EXPECTED["spline"]["hazard"])


@pytest.mark.parametrize("name", ["siler", "centred-rates", "heligman-pollard-4"])
def test_the_covariance_is_that_of_the_named_parameters(name):
    with np.load(KEPT / f"{name}.jaxmort", allow_pickle=False) as saved:
        errors = np.sqrt(np.diag(saved["covariance"][0]))
    expected = np.array(list(kept(name)[0].se.values()))
    assert np.isfinite(expected).sum() >= 4
    assert_close(errors[np.isfinite(expected)], expected[np.isfinite(expected)])


def test_the_hash_is_as_documented():
    with np.load(KEPT / "p-spline.jaxmort", allow_pickle=False) as saved:
        data = json.loads(saved["manifest.json"])["data"]
        names = sorted(name[5:] for name in saved if name.startswith("data/"))
        head = json.dumps(
            [data["kind"], data["keys"], names], sort_keys=True, separators=(",", ":")
        )
        arrays = [saved["offsets"], *(saved[f"data/{name}"] for name in names)]
    content = head.encode() + b"".join(array.tobytes() for array in arrays)
    assert hashlib.sha256(content).hexdigest() == data["sha256"]


OTHERS = ["trend", "m6", "covariates-posterior", "pandemic", "pandemic-p-spline"]


@pytest.mark.parametrize(("format", "name"), [*((2, name) for name in OTHERS), (3, "pandemic")])
def test_other_saved_results_give_what_they_gave(format, name):
    folder = KEPT.with_name(f"format_{format}")
    then = json.loads((folder / "other_results.json").read_text())[name]
    now = jm.load(folder / f"{name}.jaxmort").life_expectancy(65)[["estimate", "lower", "upper"]]
    assert now.to_numpy() == pytest.approx(np.array(then), rel=1e-7)
