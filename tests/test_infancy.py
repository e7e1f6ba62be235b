import jax
import numpy as np
import pytest

from jaxmort import infancy

CORNERS = {
    1: ((0.0, 0.0226, 0.0785), (0.1493, 0.1034, 0.2991)),
    0: ((0.0, 0.0170, 0.0658), (0.1490, 0.1136, 0.3141)),
}


@pytest.mark.parametrize("male", CORNERS, ids=["male", "female"])
@pytest.mark.parametrize("array", [np.asarray, jax.numpy.asarray], ids=["NumPy", "JAX"])
def test_the_first_year_follows_the_broken_line(male, array):
    q = np.concatenate([np.linspace(0, 0.3, 61), CORNERS[male][0]])
    with jax.enable_x64(True):
        lived = np.asarray(infancy.lived_in_first_year(array(-np.log1p(-q)), male))
    assert lived == pytest.approx(1 - (1 - np.interp(q, *CORNERS[male])) * q, abs=1e-15)


@pytest.mark.parametrize("male", CORNERS, ids=["male", "female"])
def test_the_two_forms_of_the_rule_agree(male):
    q = np.linspace(0, 0.3, 301)
    a0 = infancy.A0_FROM_Q0(q, male)
    from_m0 = infancy.A0_FROM_M0["andreev-kingkade"](q / (1 - (1 - a0) * q), male)
    assert from_m0 == pytest.approx(a0, abs=0.003)
