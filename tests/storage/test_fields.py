"""Text output is what Python itself would write, cell by cell."""

import io

import numpy as np
import pandas as pd

from jaxmort.storage.tables import write_text


def written(frame):
    write_text(frame, stream := io.BytesIO(), header=False)
    return stream.getvalue().decode().splitlines()


def test_floats_are_written_as_repr_does():
    random = np.random.default_rng(0)
    spread = random.normal(size=30_000) * 10.0 ** random.integers(-20, 20, 30_000)
    edges = [0.0, -0.0, np.inf, -np.inf, 5e-324, *10.0 ** np.arange(-8, 23)]
    values = np.concatenate([spread, spread.round(), spread.round(2), edges])
    assert written(pd.DataFrame({"x": values})) == list(map(repr, values.tolist()))


def test_what_is_missing_is_empty_in_every_type():
    frame = pd.DataFrame(
        {
            "float": [np.nan, 2.0],
            "whole": pd.array([None, 2], "Int64"),
            "text": pd.array([None, "a,b"], "string"),
            "flag": pd.array([None, True], "boolean"),
            "mixed": [None, "=x"],
            "equal": pd.array([1, 1.0], object),
        }
    )
    assert written(frame) == [",,,,,1", '2.0,2,"a,b",True,\'=x,1.0']
