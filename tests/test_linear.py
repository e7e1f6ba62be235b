import jax
import numpy as np
import pytest

from jaxmort.inference.information import invert
from jaxmort.linear import eliminate, solve_positive
from jaxmort.tracing import traced_scale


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


@pytest.mark.parametrize("scale", [1, 512], ids=["cpu", "card"])
def test_elimination_solves_and_drops_an_aliased_unknown(scale):
    random = np.random.default_rng(0)
    design, response = random.normal(size=(20, 5)), random.normal(size=20)
    design[:, 3] = design[:, 0] - design[:, 1]
    normal = design.T @ np.column_stack([design, response])
    with jax.enable_x64(True), traced_scale(scale):
        found = np.asarray(jax.jit(eliminate, static_argnums=1)(normal, 5, np.full(5, 1e-9)))
    expected = np.linalg.lstsq(np.delete(design, 3, axis=1), response)[0]
    assert found[:, -1] == pytest.approx(np.insert(expected, 3, 0), abs=1e-12)
