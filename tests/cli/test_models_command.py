"""`jaxmort models`"""

import pytest
from click.testing import CliRunner

from jaxmort.cli import main
from jaxmort.models.catalogue import MODELS


def printed(*arguments):
    result = CliRunner().invoke(main, ["models", *arguments])
    assert result.exit_code == 0
    assert max(map(len, result.stdout.splitlines())) <= 100
    return " ".join(result.stdout.split())


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_listed_and_described(name):
    model, text = MODELS[name], printed(name)
    assert f" {name} " in printed()
    assert model.formula in text
    assert model.source in text
    for parameter in getattr(model, "parameters", ()):
        assert parameter.meaning
        assert parameter.meaning in text


def test_a_law_shows_its_bounds_and_its_names_in_r():
    text = printed("Makeham")
    assert "a 0 or more" in text
    assert "b above 0" in text
    assert '"makeham", with A = b, B = ln(c), C = a' in text
    assert "F 10 to 40" in printed("hp")


def test_a_sum_is_described():
    assert "mu(x) = b c^x + k x^m" in printed("gompertz+weibull")


def test_an_unknown_name_is_a_usage_error(monkeypatch):
    monkeypatch.delenv("JAXMORT_DEBUG", raising=False)
    result = CliRunner().invoke(main, ["models", "silver"])
    assert result.exit_code == 2
    assert "Did you mean 'siler'" in result.stderr
