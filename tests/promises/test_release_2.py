"""The files in release_2/ were saved by 9bd34de02a6c, beside the answers that it gave."""

import json
from pathlib import Path

import numpy as np
import pytest
from stored_results import QUESTIONS, numbers, opened

FOLDER = Path(__file__).with_name("release_2")


def tolerance(name, label, column):
    """Rounding, unless the release itself was less exact."""
    is_interval = column.rpartition("_")[2] in ("se", "lower", "upper")
    if name == "spline" and is_interval:
        return 1e-4  # the bands rest on a second fit, which is made again
    if label == "mode" or (name == "observed" and is_interval):
        return 1e-5  # it took finite differences
    if column == "ax":
        return 1e-5  # it met the rule for infants only as closely as its quadrature allowed
    return 1e-8


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_result_gives_the_answers_that_it_gave(name):
    result, answers = opened(FOLDER, name), json.loads((FOLDER / f"{name}.json").read_text())
    for label, question in QUESTIONS[name].items():
        found = numbers(question, result)
        for column, then in answers[label].items():
            np.testing.assert_allclose(
                found[column], then, tolerance(name, label, column), err_msg=f"{label}: {column}"
            )
