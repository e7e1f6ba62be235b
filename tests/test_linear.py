import jax
import numpy as np
import pytest

from jaxmort.inference.information import invert
from jaxmort.linear import solve_positive


@pytest.mark.parametrize("rank", [6, 4, 1])
def test_a_singular_information_gets_a_generalised_inverse(rank):
    random = np.random.default_rng(rank)
    factor = random.normal(size=(6, rank)) * 10.0 ** np.arange(-3, 3)[:, None]
    information = factor @ factor.T
    with jax.enable_x64(True):
        inverse = jax.jit(invert)(information, np.ones(6, bool))
        covariance = np.asarray(inverse.covariance())
        assert not inverse.unidentified(factor.T).any()
        assert inverse.unidentified(np.eye(6)).tolist() == [rank < 6] * 6
    assert int(inverse.rank) == rank
    assert information @ covariance @ information == pytest.approx(information, rel=1e-7)


def test_only_a_positive_system_is_solved():
    with jax.enable_x64(True):
        solve, rhs = jax.jit(solve_positive), np.array([3.0, 4.0])
        assert solve(np.array([[2.0, 1], [1, 3]]), rhs).tolist() == pytest.approx([1, 1])
        assert np.isnan(solve(np.array([[1.0, 2], [2, 1]]), rhs)).all()
