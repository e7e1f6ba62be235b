"""A user's own law: a plain function or a subclass."""

import math

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.models.catalogue import resolve


@jm.law(positive=["b", "c"])
def ageing(x, b=1e-4, c=1.08):
    return b * c**x


def two_causes(x, a=1e-3, b=1e-4):
    return {"chance": a, "wear": b * x}


class Linear(jm.Law):
    name = "linear"
    formula = "mu(x) = a x"
    parameters = (jm.Parameter("a", log=True),)

    def hazard(self, x, a):
        return a * x

    def starts(self, crude):
        return [(crude.level(0, jnp.inf) / crude.mean(crude.age),)]


def hazard_of(law, theta, x):
    with jax.enable_x64(True):
        return np.asarray(law.mu(jnp.array(theta), jnp.array(x)))


def test_a_function_gets_the_estimates_errors_and_tests_of_a_built_in_law():
    data = jm.read("example:denmark").sel(year="1974-1976")
    own, built_in = (jm.fit(data, law, ages=(40, 90)).to_frame() for law in (ageing, "gompertz"))
    columns = ["b", "b_se", "c", "c_se", "deviance", "chi2", "chi2_df", "aic"]
    assert set(own.model) == {"ageing"}
    assert set(own.status) == {"converged"}
    np.testing.assert_allclose(
        own[columns].astype(float), built_in[columns].astype(float), rtol=1e-6
    )


def test_a_subclass_needs_no_integral():
    age, exposure = np.arange(40.0, 91), np.full(51, 1000.0)
    deaths = np.random.default_rng(0).poisson(exposure * 1e-3 * (age + 0.5))
    one = jm.fit(jm.from_arrays(age, deaths=deaths, exposure=exposure), Linear)
    best = deaths.sum() / np.sum(exposure * (age + 0.5))
    assert one.params["a"] == pytest.approx(best, rel=1e-8)
    assert one.se["a"] == pytest.approx(best / math.sqrt(deaths.sum()), rel=1e-6)


def test_a_dictionary_names_the_causes():
    with jax.enable_x64(True):
        parts = resolve(two_causes).components(jnp.array([0.1, 0.01]), jnp.array([1.0, 3.0]))
    assert {name: part.tolist() for name, part in parts.items()} == {
        "chance": [0.1, 0.1],
        "wear": [0.01, 0.03],
    }


def test_a_yearly_function_gives_q():
    law = jm.law(lambda x, a=1e-3: a * x, yearly=True, name="steps")
    assert law.formula == "q(x) = steps(x, a)"
    np.testing.assert_allclose(
        hazard_of(law, [0.01], [10.0, 10.9, 11.0]), -np.log([0.9, 0.9, 0.89])
    )


def test_the_same_function_makes_an_equal_law_even_after_pickling():
    again, copy = jm.law(two_causes), cloudpickle.loads(cloudpickle.dumps("gompertz" + ageing))
    assert again == jm.law(two_causes) != jm.law(two_causes, positive="a")
    assert hash(again) == hash(jm.law(two_causes))
    assert copy == "gompertz" + ageing
    assert hash(copy) == hash("gompertz" + ageing)


def test_a_change_in_a_variable_that_the_function_reads_makes_another_law():
    def shifted(x, a=1e-3):
        return a * (x + shift)

    shift = 1.0
    first = jm.law(shifted)
    shift = 2.0
    assert jm.law(shifted) != first


@pytest.mark.parametrize(
    ("function", "options", "advice"),
    [
        (lambda x: x, {}, "must name its parameters"),
        (lambda x, *p: x * p[0], {}, "must name its parameters"),
        (lambda x, a: a * x, {}, "no start for a"),
        (lambda x, a=1.0: a * np.exp(x), {}, "Use jax.numpy"),
        (lambda x, a=1.0: a if x > 3 else 2 * a, {}, "jnp.where"),
        (lambda x, a=1.0: None, {}, "gives None"),
        (lambda x, a=1.0: a * x[:2], {}, "one value for each age"),
        (lambda x, a=1.0, b=1.0: a * x, {}, "never uses its parameter b"),
        (lambda x, aic=1.0: aic * x, {}, "name of a result column"),
        (lambda x, a=1.0: -a * x, {}, "a positive hazard at none"),
        (lambda x, a=9.0: a * x, {"yearly": True}, "a q between 0 and 1"),
        (lambda x, a=1.0: a * (x - x.min() + 1), {}, "depends on the other ages"),
        (lambda x, a=0.0: x + jnp.sqrt(a), {}, "no finite derivative"),
        (lambda x, a=0.0: a * x, {"positive": ["a"]}, "always positive"),
        (lambda x, a=1.0: a * x, {"positive": ["A"]}, "Did you mean 'a'"),
        (lambda x, a=1.0: a * x, {"bounds": {"a": (2, 3)}}, "outside its bounds"),
        (lambda x, a=1.0: a * x, {"start": [0.5]}, "values by name"),
    ],
)
def test_a_faulty_function_gets_advice(function, options, advice):
    with pytest.raises(jm.InputError, match=advice):
        jm.law(function, **options)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"formula": ""}, "declares no `formula`"),
        ({"parameters": ("a",)}, "tuple of jaxmort.Parameter"),
        ({"hazard": lambda self, x, a: a}, "one value for each age"),
        ({"hazard": lambda self, x, a: a * math.exp(x)}, "Use jax.numpy"),
        ({"starts": lambda self, crude: [(1.0, 2.0)]}, "tuples of 1 values"),
        ({"starts": jm.Law.starts}, "defines no starts"),
    ],
)
def test_a_faulty_subclass_gets_advice(change, advice):
    with pytest.raises(jm.InputError, match=advice):
        resolve(type("Faulty", (Linear,), {"__module__": __name__, **change}))
