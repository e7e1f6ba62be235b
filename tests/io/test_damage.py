"""Damaged input is read or refused with an InputError, and numbers survive any way of writing."""

import gzip
import io
import random
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxmort import InputError
from jaxmort.io import read

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
COUNTS = b"sex,year,age,deaths,exposure\n" + b"".join(
    b"%s,1990,%s,3,40.5\n" % (sex, age) for sex in (b"f", b"m") for age in (b"0", b"1-4", b"5+")
)
TEXTS = [
    COUNTS,
    b"Title\n;Males;;Females;\nx;qx;lx;qx;lx\n0;0,1;100;0,2;100\n1;0,5;90;0,5;80\nSource: us\n",
    b"X, Death rates (period 1x1)\n\nYear Age Female Male\n1990 0 0.1 .\n1990 1+ 0.2 0.3\n",
    b"Death rates per 1,000\nYear\t0\t1\t2\t3+\n1990\t9\t8\t7\t6\n1991\t9\t8\t7\t6\n",
    b"Indicator,Age,Male\nnqx,<1,.1\nnqx,1-4,.2\nlx,<1,100\nlx,1-4,90\nnLx,<1,95\nnLx,1-4,300\n",
    b"entry,exit,upper,died,weight\n60,61,,1,2\n70,72,,0,1\n",
    b"<?xml version='1.0'?><XTbML><ContentClassification><ContentType>Life Table</ContentType>"
    b"</ContentClassification><Table><MetaData><AxisDef><AxisName>Age</AxisName></AxisDef>"
    b"</MetaData><Values><Axis><Y t='0'>9</Y><Y t='5'>4</Y></Axis></Values></Table></XTbML>",
]
WORDS = "age qx lx Lx Dx Ex deaths exposure sex year Male F 1990 0 1 2 1-4 5+ .5 1,5 -1 1e999 nan "
WORDS += 'inf NA Total entry exit died lower upper n value " # \u00e9 % width ax'
CELLS = ["", *WORDS.split()]


def _packed():
    frame = pd.read_csv(io.BytesIO(COUNTS))
    workbook, archive = io.BytesIO(), io.BytesIO()
    frame.to_excel(workbook, index=False)
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("a.csv", COUNTS)
    return [gzip.compress(COUNTS), archive.getvalue(), workbook.getvalue(), frame.to_parquet()]


def damaged(content, chance):
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(content) + 1)
        stop = start + chance.choice([0, 1, 1, 3, 20, 10_000])
        patches = [b"", b"\n", b",", chance.randbytes(1), chance.choice(CELLS).encode()]
        content = content[:start] + chance.choice([*patches, content[:stop]]) + content[stop:]
    return content


def read_or_refuse(source):
    with suppress(InputError):
        data = read(source)
        assert not any(np.any(column < 0) for column in data.columns.values())


@pytest.mark.parametrize("seed", range(2))
def test_damaged_files(saved, seed):
    chance = random.Random(seed)
    for content in TEXTS * 60 + _packed() * 25:
        read_or_refuse(saved(damaged(content, chance)))


@settings(seeded, max_examples=300)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=6), st.sampled_from(",;\t "))
def test_any_grid_of_likely_cells(saved, rows, separator):
    read_or_refuse(saved("\n".join(separator.join(row) for row in rows)))


@settings(seeded, max_examples=150)
@given(
    st.dictionaries(
        st.sampled_from(CELLS[:12]),
        st.lists(st.sampled_from(CELLS) | st.floats() | st.none(), min_size=3, max_size=3),
    )
)
def test_any_frame(columns):
    read_or_refuse(columns)


@settings(seeded, max_examples=150)
@given(
    st.lists(st.integers(0, 10**11), min_size=2, max_size=5),
    st.sampled_from([".,", ",.", ". ", ", ", ".'", ".", ","]),
    st.integers(0, 4),
    st.sampled_from(",;\t"),
)
def test_numbers_are_read_as_written_or_refused(saved, wholes, marks, decimals, separator):
    values = [whole // 10 ** (whole % 9) / 10**decimals for whole in wholes]
    written = (f"{v:,.{decimals}f}".translate({46: marks[0], 44: marks[1:]}) for v in values)
    rows = [f'{age}{separator}0{separator}"{text}"' for age, text in enumerate(written)]
    path = saved("\n".join([separator.join(["age", "deaths", "exposure"]), *rows]))
    assert read(path, decimal=marks[0]).columns["exposure"].tolist() == values
    try:
        guessed = read(path)
    except InputError as error:
        assert "--decimal" in str(error)
    else:
        # Between commas, `1.234` is taken for a decimal and "1,234" for thousands.
        assert guessed.columns["exposure"].tolist() == values or (separator, marks[0]) == (",", ",")
