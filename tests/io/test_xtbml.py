import math

import pytest

from jaxmort import InputError
from jaxmort.io import read


def _cells(values):
    return "<Axis>" + "".join(f'<Y t="{t}">{v}</Y>' for t, v in values.items()) + "</Axis>"


def _table(description, values):
    nested = isinstance(next(iter(values.values())), dict)
    axes = "".join(
        f"<AxisDef><AxisName>{name}</AxisName></AxisDef>"
        for name in ("Age", "Duration")[: 1 + nested]
    )
    rows = (f'<Axis t="{t}">{_cells(row)}</Axis>' for t, row in values.items())
    return (
        f"<Table><MetaData><TableDescription>{description}</TableDescription>{axes}</MetaData>"
        f"<Values>{''.join(rows) if nested else _cells(values)}</Values></Table>"
    )


@pytest.fixture
def xtbml(saved):
    def save(*tables, name="Trial - Male", content="Insured Lives Mortality", prolog=""):
        head = f"<ContentType>{content}</ContentType><TableName>{name}</TableName>"
        body = f"<ContentClassification>{head}</ContentClassification>{''.join(tables)}"
        return saved(
            f'<?xml version="1.0" encoding="utf-8"?>{prolog}<XTbML>{body}</XTbML>', "t.xml"
        )

    return save


AGGREGATE = _table("Trial", {60: 0.01, 61: 0.02})


def test_select_and_ultimate(xtbml, column):
    path = xtbml(_table("Trial", {58: {1: 0.001, 2: 0.002}, 59: {1: 0.003, 2: ""}}), AGGREGATE)
    ultimate = read(path)
    assert (len(ultimate), column(ultimate, "qx", sex="male")) == (1, [0.01, 0.02])
    select = read(path, sheet="select")
    assert column(select, "age", issue_age=58) == [58, 59]
    assert column(select, "qx", issue_age=59) == [0.003]


def test_several_tables_are_several_curves(xtbml, column):
    data = read(xtbml(_table("Employee", {60: 0.1}), _table("Retiree", {60: 0.2})))
    assert column(data, "qx", table="Retiree") == [0.2]


def test_the_parts_of_an_abridged_table_are_one_curve(xtbml):
    parts = (
        _table("Abridged. Minimum Age: 0", {0: 0.1, 1: 0.05}),
        _table("Abridged. Minimum Age: 5", {5: 0.02, 10: 1}),
    )
    assert read(xtbml(*parts)).columns["width"].tolist() == [1, 4, 5, math.inf]


def test_rates_at_central_ages_stay_yearly(xtbml):
    assert read(xtbml(_table("Central", {17: 0.1, 22: 0.2}))).columns["width"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"content": "Termination Voluntary"}, "not a table of death rates"),
        ({"name": "Adjustment Factors"}, "not a table of death rates"),
        ({"prolog": '<!DOCTYPE x [<!ENTITY a "b">]>'}, "document type"),
        ({"name": "<"}, "not well-formed"),
    ],
)
def test_refusals(xtbml, changes, message):
    with pytest.raises(InputError, match=message):
        read(xtbml(AGGREGATE, **changes))
