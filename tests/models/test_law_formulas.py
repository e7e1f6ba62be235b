"""Each law against its formula in NumPy, without a fit."""

import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from law_formulas import FORMULAS

import jaxmort as jm
from jaxmort.models import GM, Azbel
from jaxmort.models.catalogue import MODELS, resolve
from jaxmort.models.checks import check_declaration
from jaxmort.models.mortalitylaws import COUNTERPARTS


def evaluate(law, params, edges, x):
    """The law is taken on the true age scale, where `theta` is just its parameters."""
    law = law.centred(np.zeros(()), np.ones(()), frozenset(law.names))
    theta = np.array([each.internal(params[each.name]) for each in law.parameters])

    def everything(theta):
        integrals, push = jax.linearize(
            lambda at: law.step_integrals(at, edges[:-1], np.diff(edges)), theta
        )
        slope = push(jnp.ones_like(theta))
        return law.reported(theta), law.mu(theta, x), law.components(theta, x), integrals, slope

    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, jax.jit(everything)(theta))


def test_every_law_has_an_independent_formula():
    assert set(FORMULAS) == {name for name, model in MODELS.items() if isinstance(model, jm.Law)}


@pytest.mark.parametrize("name", FORMULAS)
def test_law_is_its_documented_formula(name):
    law, formula = resolve(name), FORMULAS[name]
    edges = np.arange(law.ages[0], law.ages[1] + 2.0)
    x = edges[:-1] + 0.3
    reported, mu, parts, integrals, slope = evaluate(law, formula.truth, edges, x)
    assert dict(zip(law.names, reported, strict=True)) == pytest.approx(formula.truth, rel=1e-12)
    np.testing.assert_allclose(mu, formula.hazard(x, formula.truth), rtol=1e-9)
    np.testing.assert_allclose(integrals, formula.integrals(edges, formula.truth), rtol=1e-9)
    np.testing.assert_allclose(sum(parts.values()), mu, rtol=1e-12)
    assert np.isfinite(slope).all()


def test_components_peak_in_their_own_phase_of_life():
    x = np.arange(1.0, 90)
    for name in ("heligman-pollard", "carriere"):
        parts = evaluate(resolve(name), FORMULAS[name].truth, np.arange(2.0), x)[2]
        peaks = {cause: x[np.argmax(hazard)] for cause, hazard in parts.items()}
        assert peaks == pytest.approx({"childhood": 1, "hump": 22, "senescence": 89}, abs=1)


@pytest.mark.parametrize(
    ("name", "change", "age"),
    [
        ("azbel", {}, 106),
        ("de-moivre", {}, 105),
        ("heligman-pollard-3", {"K": -2.0}, 100),
        ("rogers-planck", {}, 120),
        ("wittstein", {}, 105),
        ("anson", {}, 1),
        ("polynomial-survival-4", {}, 120),
        ("opperman", {"c": 0.0}, 30),
    ],
)
def test_an_impossible_year_has_no_integral(name, change, age):
    edges, params = np.array([age, age + 1.0]), FORMULAS[name].truth | change
    _, mu, _, integrals, _ = evaluate(resolve(name), params, edges, edges[:1])
    assert np.isnan(integrals[0])
    assert not mu[0] >= 0


@pytest.mark.parametrize(
    "name", [*FORMULAS, "gm-2-2", "polynomial-3", "polynomial-survival-2", "siler+gm-0-2+weibull"]
)
def test_label_resolves_to_an_equal_law(name):
    law = resolve(name)
    assert law.label == name
    assert resolve(law.label) == law
    assert hash(resolve(law.label)) == hash(law)
    assert pickle.loads(pickle.dumps(law)) == law


def test_other_spellings():
    assert resolve("GM(2, 2)") == GM(2, 2) != GM(2, 3)
    assert resolve("Heligman_Pollard") == resolve("hp") != resolve("hp2")
    assert resolve("polynomial-5").label == "anson"
    assert (
        resolve("gompertz + weibull") == jm.Gompertz() + jm.Weibull() == "gompertz" + jm.Weibull()
    )


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("gompers", "Did you mean 'gompertz'"),
        ("gompertz+", "no model ''"),
        ("gompertz+spline", "Only laws add"),
        ("gm-1-1", "two constants"),
        ("gm-0-0", "no terms"),
        ("polynomial-40", "from 0 to 10"),
    ],
)
def test_bad_name(name, advice):
    with pytest.raises(jm.InputError, match=advice):
        resolve(name)


@pytest.mark.parametrize("name", ["heligman-pollard-4", "gm-2-2+weibull"])
def test_built_in_laws_pass_the_checks_on_a_users(name):
    assert check_declaration(resolve(name)) is None


def test_azbel_forms_that_give_one_curve_convert_alike():
    for A, X in ((0.5, 69.66046899811175), (1, 76.85064932060372), (10, 100.73591134119606)):
        assert Azbel.convert(A, 0.0964019189326416, X)["T"] == pytest.approx(101.11602907158118)
    with pytest.raises(jm.InputError, match="above 0"):
        Azbel.convert(0, 0.1, 80)


def test_the_manual_gives_every_formula_and_counterpart():
    docs = Path(__file__).parents[2] / "docs"
    catalogue, guide = (
        (docs / page).read_text("utf-8") for page in ("models.md", "from-mortalitylaws.md")
    )
    for name in FORMULAS:
        assert f"`{name}`" in catalogue
        assert MODELS[name].formula in catalogue
    for name, other in COUNTERPARTS.items():
        assert f"| `{other.code}` | `{resolve(name).label}` | {other.parameters} |" in guide
