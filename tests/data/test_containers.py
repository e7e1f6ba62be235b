import math
import pickle

import numpy as np
import pytest

from jaxmort import InputError
from jaxmort.io import from_arrays, read

AGES = np.array([0, 1, 5, 10])
COUNTS = np.arange(12.0, 0, -1).reshape(3, 4)


@pytest.mark.parametrize(
    ("ages", "widths"),
    [
        ([0, 1, 2], [1, 1, 1]),
        ([0, 1, 5, 10, 15], [1, 4, 5, 5, 5]),
        ([60, 61, 63, 64], [1, 1, 1, 1]),
        ([0, 0.5, 1], [0.5, 0.5, 0.5]),
    ],
)
def test_widths_follow_from_the_ages(ages, widths):
    assert from_arrays(ages, mx=0.1).columns["width"].tolist() == widths


@pytest.mark.parametrize(
    "measures",
    [
        {"deaths": COUNTS, "exposure": COUNTS - 1},
        {"deaths": COUNTS, "at_risk": 20},
        {"deaths": COUNTS},
        {"lx": COUNTS},
    ],
    ids=["exposure", "at risk", "cohort", "rates"],
)
def test_shared_ages_give_what_each_curves_own_ages_do(measures):
    shared, own = (from_arrays(ages, **measures) for ages in (AGES, np.tile(AGES, (3, 1))))
    assert (shared.kind, len(shared.notes)) == (own.kind, len(own.notes))
    assert shared.to_frame().equals(own.to_frame())


def test_a_cohort_is_at_risk_until_it_dies():
    assert from_arrays(AGES, deaths=COUNTS).sel(curve=2).columns["at_risk"].tolist() == [
        10,
        6,
        3,
        1,
    ]


@pytest.mark.parametrize("shape", [(4,), (1, 4)])
def test_data_do_not_change_with_the_arrays_they_came_from(shape):
    rates = np.full(shape, 0.5)
    data = from_arrays(AGES, mx=rates)
    rates[:] = 9
    assert data.columns["mx"].tolist() == [0.5] * 4
    with pytest.raises(ValueError, match="read-only"):
        data.columns["mx"][0] = 1


def test_a_read_only_array_is_not_copied():
    rates = COUNTS.copy()
    rates.flags.writeable = False
    assert np.shares_memory(from_arrays(AGES, mx=rates).columns["mx"], rates)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"age": AGES, "mx": np.where(COUNTS == 6, -1, COUNTS)}, r"index \[1, 2\]: mx is -1"),
        ({"age": AGES, "lx": np.where(COUNTS == 6, 99, COUNTS)}, r"index \[1, 2\].*lx rises"),
        ({"age": AGES, "deaths": np.where(COUNTS == 6, np.nan, COUNTS)}, "missing at age 5"),
        ({"age": AGES, "mx": COUNTS.T}, "transpose"),
        ({"age": AGES, "mx": COUNTS, "keys": {"k": [1, 2, 1]}}, "same keys"),
        ({"age": AGES, "mx": COUNTS, "keys": {"k": [1, 2]}}, "one entry per curve"),
        ({"age": AGES, "exit": AGES}, "one kind or the other"),
        ({"age": ["85+"], "mx": [0.1]}, "pass a data frame"),
        ({"age": AGES, "exposure": 1}, "no deaths and no rates"),
        ({"age": [], "mx": []}, "no rows"),
        ({"exit": [1, 2], "died": [1, 2]}, "died is 2"),
    ],
)
def test_bad_arrays(arrays, message):
    with pytest.raises(InputError, match=message):
        from_arrays(**arrays)


def test_rows_in_any_order_are_sorted_into_curves():
    data = from_arrays([1, 0, 0, 1], mx=[4, 1, 3, 2], keys={"k": list("baba"), "j": [7] * 4})
    assert (data.keys["k"].tolist(), data.columns["mx"].tolist()) == (["b", "a"], [3, 4, 1, 2])


def test_selecting_curves_and_ages():
    data = read("example:denmark").sel(SEX="Male", year="1980-1982,2000").between(98, math.inf)
    assert data.keys["year"].tolist() == [1980, 1981, 1982, 2000]
    assert data.columns["age"].tolist() == [98, 99] * 4
    assert pickle.loads(pickle.dumps(data)).to_frame().equals(data.to_frame())


def test_a_cut_in_age_keeps_the_last_class_of_survivors():
    cut = from_arrays([0, 1, 2], lx=[100, 80, 40]).between(0, 1)
    np.testing.assert_allclose(cut.columns["qx"], [0.2, 0.5])


def test_a_cut_in_age_censors_and_truncates_lives():
    cut = from_arrays(exit=[5, 15, 25], entry=[0, 0, 12]).between(10, 20)
    found = [cut.columns[name].tolist() for name in ("entry", "exit", "died")]
    assert found == [[10, 12], [15, 20], [1, 0]]
