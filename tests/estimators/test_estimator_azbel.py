"""Azbel's closed forms on English Life Table 12, against values computed with NumPy and SciPy."""

import json

import numpy as np
import pytest

import jaxmort as jm

DISTANCES = {"chi2_unit": "qdev_unit", "QDEV_exposure_lx": "qdev", "AE": "expected_to_actual"}


def distances(fits):
    return fits.graduation_tests(samples=0).set_index("test")["statistic"][[*DISTANCES.values()]]


def test_log_linear():
    fits = jm.fit("example:elt12", "azbel", ages=(30, 90), method="log-linear")
    assert fits.params == pytest.approx({"b": 0.0964019189326416, "T": 101.11602907158118}, 1e-9)
    expected = [0.09671568737233828, 1343.3968499633384, 96.1492974761887]
    assert distances(fits).tolist() == pytest.approx(expected, rel=1e-9)
    assert fits.graduation_tests()["p"].isna().all()


@pytest.mark.parametrize(
    ("method", "slope", "caveat"),
    [("azbel-ages", 0.025, "never looks"), ("azbel-deaths", 0.033908038359982205, "exponential")],
)
def test_the_papers_closed_form_comes_with_its_caveat(method, slope, caveat):
    fits = jm.fit("example:elt12", "azbel", ages=(30, 90), method=method, fix={"T": 100})
    assert fits.params == pytest.approx({"b": slope, "T": 100}, rel=1e-9)
    assert np.isnan(fits.se["b"])
    assert any(caveat in note for note in fits.notes)


@pytest.mark.slow
@pytest.mark.parametrize("ages", [(30, 90), (0, 89), (60, 64)])
def test_every_reference_value(shared, ages):
    references = json.loads((shared / "reference/azbel.json").read_text())[
        "ages_{}_{}".format(*ages)
    ]
    table = jm.read("example:elt12")
    age, alive = table.columns["age"], table.columns["lx"]
    counts = jm.from_arrays(age[:-1], deaths=-np.diff(alive), at_risk=alive[:-1])
    iterative = {
        "ols": (table, "least-squares"),
        "min_qdev_lx": (counts, lambda seen, fitted, size: size * (fitted - seen) ** 2 / seen),
        "binomial_mle": (counts, "mle"),
    }
    for name, reference in references.items():
        if name.startswith("eq9"):
            method = "azbel-ages" if "ages" in name else "azbel-deaths"
            fits = jm.fit(table, "azbel", ages=ages, method=method, fix={"T": reference["T"]})
        elif name == "log_ols":
            fits = jm.fit(table, "azbel", ages=ages, method="log-linear")
        elif name in iterative:
            fits = jm.fit(iterative[name][0], "azbel", ages=ages, method=iterative[name][1])
        else:
            continue
        rtol = 1e-5 if name in iterative else 1e-9
        assert fits.params == pytest.approx({n: reference[n] for n in "bT"}, rel=rtol), name
        expected = [reference.get("eq4", reference)[n] for n in DISTANCES]
        assert distances(fits).tolist() == pytest.approx(expected, rel=rtol), name
