"""Each fault gets a message with its place and a remedy."""

import gzip
import io
import zipfile

import pytest
import xlsxwriter

from jaxmort import InputError
from jaxmort.io import limits, read

COUNTS = "age,deaths,exposure / 0,1,10 / "


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COUNTS + "1,-2,10", "line 3: deaths is -2.*negative. Correct"),
        (COUNTS + "1,2,-10", "line 3: exposure is -10.*Correct"),
        (COUNTS + "1,2,10 / 1,3,10", "line 4: age 1 is a duplicate of .*line 3. Remove"),
        (COUNTS + "1-4,2,10 / 3,3,10", "line 4: age 3 overlaps .*line 3. Remove"),
        (COUNTS + "1,2x,10", "line 3: '2x' in the column 'deaths' is not a number. Correct"),
        (COUNTS + "one,two,ten / 2,1,10", "line 3: 'one' is not an age"),
        (COUNTS + ",2,10 / 2,1,10", "line 3: the age is missing"),
        (COUNTS + "#VALUE!,2,10 / 2,1,10", "line 3: the age is missing"),
        (COUNTS + "01-Apr,2,10", "line 3: the age '01-Apr' is a date"),
        (COUNTS + "1,2,1,000", "line 3 has more cells than the header"),
        (COUNTS + '1,"2,10 / 2,1,10 / 3,1,10', "line 3: a quotation mark is not closed"),
        (COUNTS + "".join(f"{a},1,9 / " for a in range(1, 9)) + "999,1,9", "line 11: the age 999"),
        ("age,qx / 0,.1 / 1,1.2 / 2,.3", "line 3: qx is 1.2.*above 1. If"),
        ("age,lx / 0,100 / 1,120", "line 3: lx rises"),
        ("age,deaths,at_risk / 0,11,10", "line 2: deaths is 11, more than the number at risk"),
        (
            "year,age,qx / 2000,0,.1 / 2000,1,.1 / ,2,.1 / 2000,3,.1 / 2000,4,.1",
            "line 4: the key 'year' is",
        ),
        ("age deaths exposure / 0 1 10 / 1 10 / 2 1 10 / 3 1 10", "line 3 has 2 values"),
        ("age,population / 0,10 / 1,20", "no deaths and no rates"),
        ("age,life expectancy / 0,80 / 1,79", "life expectancy, but no deaths"),
        ("age,deaths,exposure", "no rows of numbers"),
        ("", "is empty"),
        ("<!DOCTYPE html><html><body>Log in</body></html>", "web page"),
    ],
)
def test_faults_in_a_file(reading, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        reading(text)


def test_a_misspelt_key_is_named(reading):
    rows = (f"{'Nroth' if age == 3 else 'North'},{age},.1" for age in range(12))
    assert "line 5 is the only row" in reading(" / ".join(["region,age,qx", *rows])).notes[0]


def test_deaths_with_no_exposure_are_named(reading):
    (note,) = reading("sex,age,deaths,exposure / f,0,1,10 / f,1,2,0").notes
    assert "line 3 (sex=female): 2 deaths at age 1 have zero exposure" in note


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("no/such/file.csv", {}, "does not exist"),
        ("example:nowhere", {}, "example:denmark"),
        (3.5, {}, "Cannot read float"),
        ("example:elt12", {"columns": {"lx": "alive"}}, "no column 'alive'. Choose from: 'age'"),
        ("example:elt12", {"columns": {"size": "lx"}}, "cannot be 'size'"),
        ("example:elt12", {"per": -1}, "positive"),
        ("example:elt12", {"encoding": "klingon"}, "no encoding"),
        ("example:elt12", {"time_unit": "ells"}, "Choose from"),
    ],
)
def test_faults_in_the_arguments(source, options, message):
    with pytest.raises(InputError, match=message):
        read(source, **options)


@pytest.mark.parametrize(
    "unit", ["bytes", "rows", "columns", "cells", "classes in a curve", "different ages"]
)
def test_limits(monkeypatch, unit):
    monkeypatch.setitem(limits.MOST, unit, 3)
    with pytest.raises(InputError, match=f"more than 3 {unit}"):
        read("example:elt12")


def test_compressed_input_is_measured_unpacked(monkeypatch, saved):
    content = b"age,qx\n" + b"0,0.1\n" * 50_000
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("a.csv", content)
    monkeypatch.setitem(limits.MOST, "bytes", 10_000)
    for path in (saved(gzip.compress(content), "a.csv.gz"), saved(archive.getvalue(), "a.zip")):
        assert path.stat().st_size < 10_000
        with pytest.raises(InputError, match="more than 10,000 bytes"):
            read(path)


@pytest.mark.parametrize("far", [(1_000_000, 16_000), (1_000_000, 100), (9_000, 16_000)])
def test_a_far_off_cell_does_not_hide_the_table_or_move_its_rows(tmp_path, far):
    for last in (0.03, -1):
        with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
            sheet = book.add_worksheet()
            for row, cells in enumerate([("age", "mx"), (60, 0.01), (61, 0.02), (62, last)], 100):
                sheet.write_row(row, 0, cells)
            sheet.write(*far, "x")
        if last > 0:
            assert read(tmp_path / "far.xlsx").columns["mx"].tolist() == [0.01, 0.02, 0.03]
    with pytest.raises(InputError, match="row 104"):
        read(tmp_path / "far.xlsx")
