import jax
import numpy as np
import pytest

from jaxmort.models import infancy


@pytest.mark.parametrize("sex", [0, 1], ids=["male", "female"])
def test_the_first_year_follows_the_broken_line(sex):
    q = np.concatenate([np.linspace(0, 0.3, 61), infancy._Q0[sex]])
    with jax.enable_x64(True):
        lived = np.asarray(infancy.lived_in_first_year(-np.log1p(-q), 1 - sex))
    a0 = np.interp(q, infancy._Q0[sex], infancy._A0[sex])
    assert lived == pytest.approx(1 - (1 - a0) * q, abs=1e-15)
