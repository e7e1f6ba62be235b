"""Sound models pass, and each planted fault fails the check that is meant for it."""

import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from click.testing import CliRunner

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.models.catalogue import MODELS
from jaxmort.objectives.grouped import Poisson
from jaxmort.surfaces.catalogue import SURFACES
from jaxmort.verification import basis, cases, information, optima, points, richardson

CURVE = jm.read("example:denmark").sel(sex="male", year=2000).between(30, 89)


def failed(result):
    return set(result.to_frame().query("not passed")["check"])


def errors_over_tolerance(measured):
    return [each.error / each.tolerance for each in measured]


@jax.custom_jvp
def slipped_exp(x):
    return jnp.exp(x)


@slipped_exp.defjvp
def _(primals, tangents):
    return jnp.exp(primals[0]), 1.0001 * slipped_exp(primals[0]) * tangents[0]


class WrongDerivative(jm.Gompertz):
    name = "wrong-derivative"

    def integral(self, start, width, b, c):
        return b * slipped_exp(start * jnp.log(c)) * (c**width - 1) / jnp.log(c)


class WrongIntegral(jm.Gompertz):
    name = "wrong-integral"

    def integral(self, start, width, b, c):
        return width * self.hazard(start + width / 2, b, c)


@pytest.fixture(scope="module")
def makeham():
    return cases.cases(CURVE, "makeham", None, {})[0].fit()[0].subject


def test_the_command_prints_a_table_and_writes_json(tmp_path):
    arguments = "example:denmark --where year=2000 --ages 30-89 --model makeham --out".split()  # noqa: SIM905
    result = CliRunner().invoke(main, ["verify", *arguments, str(tmp_path / "checks.json")])
    rows = json.loads((tmp_path / "checks.json").read_text())
    assert result.exit_code == 0
    assert result.stdout.splitlines()[1].split()[:4] == ["check", "runs", "error", "tolerance"]
    assert all(row["passed"] and row["error"] <= row["tolerance"] for row in rows)
    assert len({row["data"] for row in rows}) == 2
    assert {row["at"] for row in rows} >= {"age 0", "masked cells", "a on its lower bound"}
    assert {row["check"] for row in rows} >= {
        *("gradient", "Hessian", "B", "forward and reverse mode", "H against quadrature"),
        *("probabilities sum to 1", "information against the score"),
        *(f"optimum against {solver}" for solver in ("Optax", "jaxopt", "SciPy")),
    }


def test_a_wrong_derivative_is_caught():
    result = jm.verify(CURVE, WrongDerivative())
    assert not result
    assert {"gradient", "Hessian", "B"} <= failed(result)
    assert "H against quadrature" not in failed(result)


def test_a_wrong_cumulative_hazard_is_caught_and_the_command_exits_with_1(monkeypatch):
    assert failed(jm.verify(CURVE, WrongIntegral())) == {
        "H against quadrature",
        "probabilities sum to 1",
    }
    monkeypatch.setitem(MODELS, "gompertz", WrongIntegral())
    result = CliRunner().invoke(main, ["verify", "--model", "gompertz", "--ages", "30-89"])
    assert result.exit_code == 1
    assert "Failures:" in result.stdout


def test_a_wrong_information_is_caught(makeham):
    class Overconfident(Poisson):
        def curvature(self, predicted, cells):
            return 1.15 * super().curvature(predicted, cells)

    wrong = replace(makeham, objective=Overconfident())
    assert errors_over_tolerance(information.information_checks(wrong))[0] > 1


def test_every_other_solver_sees_a_false_optimum_and_a_false_bound(makeham):
    off = replace(makeham, theta=makeham.theta + np.array([0, 1e-3, 0]))
    held = jm.fit(CURVE, "makeham", fix={"a": 0}).params
    stuck = replace(makeham, theta=np.array([0, np.log(held["b"]), np.log(held["c"])]))
    for wrong in (off, stuck):
        assert min(errors_over_tolerance(optima.optimum_checks(wrong))) > 10


def test_the_stepwise_fit_is_the_real_one(makeham):
    (found,) = cases._by_steps(CURVE, MODELS["makeham"], {})
    assert found.optimal
    np.testing.assert_allclose(found.subject.theta, makeham.theta, rtol=1e-5)


@pytest.mark.slow
def test_a_spline_passes_at_its_knots_and_a_wrong_basis_would_not(monkeypatch):
    curve, model = (
        jm.read("example:denmark").sel(sex="male", year=1990).between(0, 98),
        jm.Spline(2),
    )
    frame = jm.verify(curve, model).to_frame()
    assert frame["passed"].all()
    assert {"a knot on a class edge", "a knot on a quadrature node"} <= set(
        frame.query("check == 'knot derivatives'")["at"]
    )
    subject = cases.cases(curve, model, None, {})[0].fit()[0].subject
    on_edge = next(p for p in points.awkward_points(subject) if p.at.endswith("edge"))
    knots, degree, _ = basis.knot_vector(on_edge)
    assert np.any(knots[3:-3] % 1 == 0)
    monkeypatch.setattr(basis, "knot_vector", lambda _: (knots * (1 + 1e-6), degree, 1.0))
    assert errors_over_tolerance(basis.basis_checks(on_edge))[0] > 1


def test_richardson_reaches_rounding_error_beside_a_corner_and_a_wall():
    def function(x):
        return np.where(x < 0.5, np.exp(x) + np.maximum(x, 0) ** 3, np.nan)

    found = richardson.extrapolated(function(np.zeros(1)), function(richardson.STEPS[:, None]))
    assert found == pytest.approx(1, abs=1e-10)


def test_a_model_that_cannot_be_fitted_fails():
    result = jm.verify(jm.from_arrays(np.arange(30, 90), deaths=0, exposure=100), "makeham")
    assert failed(result) == {"fit reaches an optimum"}
    assert "Nobody died" in result.notes[0]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--model", "gompretz"], "Did you mean 'gompertz'"),
        (["--where", "sex=male"], "no DATA"),
        (["--method", "log"], "Name the model"),
        (["--knots", "3"], "only to the model 'spline'"),
    ],
)
def test_bad_usage_exits_with_2(arguments, advice):
    result = CliRunner().invoke(main, ["verify", *arguments])
    assert result.exit_code == 2
    assert advice in result.stderr


@pytest.mark.slow
def test_the_default_run_passes_for_every_built_in_model():
    result = jm.verify()
    assert result.passed, result
    assert result.to_frame()["model"].nunique() == len(MODELS) + len(SURFACES)


@pytest.mark.slow
def test_a_law_of_ones_own_on_censored_lifetimes():
    def aging(x, a=1e-4, b=0.08):
        return a * jnp.exp(b * x)

    random = np.random.default_rng(0)
    deaths = np.log1p(random.exponential(size=150) * 0.1 / 5e-5) / 0.1
    lives = jm.from_arrays(exit=np.minimum(deaths, 85), died=deaths < 85)
    assert jm.verify(lives, jm.law(aging, positive="a"))
