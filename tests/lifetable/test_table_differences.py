"""mu from the survivors."""

import json

import numpy as np
import pytest

import jaxmort as jm

ELT = "example:elt12"


def mu(*arguments, **options):
    return jm.mu_from_lx(*arguments, **options)["mu"].to_numpy()


def test_the_five_point_formulas():
    alive = jm.read(ELT).columns["lx"]
    forward = np.correlate(alive, [25, -48, 36, -16, 3]) / (12 * alive[:-4])
    central = np.correlate(alive, [-1, 8, 0, -8, 1]) / (12 * alive[2:-2])
    gap = [np.nan] * 2
    np.testing.assert_allclose(mu(ELT, formula="forward"), [*forward, *gap, *gap], rtol=1e-9)
    np.testing.assert_allclose(mu(ELT, formula="central"), [*gap, *central, *gap], rtol=1e-9)
    default = jm.table(ELT)["mu"].to_numpy()
    np.testing.assert_allclose(default[:104], [*forward[:3], *central[1:]], rtol=1e-9)
    assert central[0] < 0 < default.min()
    assert default[0] == pytest.approx(0.048961, abs=5e-7)


@pytest.mark.parametrize("degree", [1, 2, 3, 6])
@pytest.mark.parametrize("log", [False, True])
def test_a_polynomial_of_the_degree_is_exact_at_fractional_ages(degree, log):
    age, at = np.array([10, 11, 12, 14, 15, 18, 19, 20, 22, 25.0]), np.array([10, 10.25, 12.9])
    alive = np.exp(-((age / 30) ** degree)) if log else 1 - (age / 30) ** degree
    exact = degree * at ** (degree - 1) / 30**degree / (1 if log else 1 - (at / 30) ** degree)
    data = jm.from_arrays(age, lx=alive, width=np.diff(age, append=26))
    assert mu(data, at, formula="forward", degree=degree, log=log) == pytest.approx(exact, rel=1e-8)


def test_ages_outside_the_table_have_no_value():
    assert np.isnan(mu(ELT, [-1, 105.5], formula="sliding")).all()


@pytest.mark.parametrize(
    "options", [{"formula": "backward"}, {"degree": 0}, {"formula": "central", "degree": 3}]
)
def test_refusals(options):
    with pytest.raises(jm.InputError, match=r"formula|degree"):
        jm.mu_from_lx(ELT, **options)


def test_every_reference_array(shared):
    reference = json.loads((shared / "reference/differences.json").read_text())
    for name, values in reference["mu"].items():
        stencil = name.removesuffix("_log")
        formula, degree = stencil[:-1].replace("shifted", "sliding"), int(stencil[-1]) - 1
        found = mu(ELT, formula=formula, degree=degree, log=name != stencil)
        np.testing.assert_allclose(found, np.array(values, float), rtol=1e-9, err_msg=name)
    alive = jm.table(ELT)["lx"]
    assert alive[70] / alive[60] == pytest.approx(reference["p10_60"]["exact"], rel=1e-9)
