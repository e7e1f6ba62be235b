"""The bundled data, saved again in other ways, read back the same."""

import bz2
import gzip
import io
import lzma
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxmort import InputError
from jaxmort.io import read
from jaxmort.io.bundled import example_path

EXAMPLES = ["denmark", "us-2014", "mongolia", "elt12", "hoel-mice", "kimball-mice"]


def _european(text):
    return text.replace(",", ";").replace(".", ",")


def _quoted(text):
    return "\n".join('"' + line.replace(",", '","') + '"' for line in text.splitlines())


SAVINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: ("Donn\u00e9es\n" + text).replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n"),
    "decimal commas": _european,
    "declared separator": lambda text: "sep=;\n" + _european(text),
    "quoted": _quoted,
    "padded": lambda text: text.replace(",", " , "),
    "aligned": lambda text: re.sub(r",(?=,)", ",NA", text).replace(",", "   "),
    "upper case": str.upper,
    "trailing separators": lambda text: text.replace("\n", ",,\n") + ",,\n,,\n",
    "titles and notes": lambda text: f"Table 3, as exported\n\n{text}\nSource: our own records\n",
    "units": lambda text: text.replace("\n", "\n" + "-," * text.split()[0].count(",") + "-\n", 1),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
}


def assert_same(data, expected):
    assert (data.kind, list(data.keys)) == (expected.kind, list(expected.keys))
    for name, labels in expected.keys.items():
        assert [str(k).lower() for k in data.keys[name]] == [str(k) for k in labels]
    assert data.columns.keys() == expected.columns.keys()
    for name, values in expected.columns.items():
        np.testing.assert_allclose(data.columns[name], values, rtol=1e-14)


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_hold_what_pandas_finds_in_them(name):
    frame, data = pd.read_csv(example_path(name)), read(f"example:{name}")
    frame = frame.rename(columns={"days": "exit"})
    measures = [column for column in frame if column in data.columns and column != "age"]
    assert measures
    for measure in measures:
        np.testing.assert_allclose(np.sort(data.columns[measure]), np.sort(frame[measure]), 1e-14)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", EXAMPLES)
def test_text_saved_another_way(saved, name, saving):
    path = saved(SAVINGS[saving](example_path(name).read_text()))
    assert_same(read(path), read(f"example:{name}"))


@pytest.mark.parametrize("name", EXAMPLES[1:])
def test_frames_workbooks_and_parquet(tmp_path, name):
    frame, expected = pd.read_csv(example_path(name)), read(f"example:{name}")
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1, index=False)
    frame.to_excel(tmp_path / "b.xlsx")
    frame.to_csv(tmp_path / "c.csv")
    frame.to_parquet(tmp_path / "d.parquet")
    polars = pl.read_csv(example_path(name), infer_schema_length=None)
    frames = (frame, frame.convert_dtypes(), polars, polars.lazy(), frame.to_dict("list"))
    for source in (*tmp_path.iterdir(), *frames):
        assert_same(read(source), expected)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_tidy_table_reads_back(name):
    data = read(f"example:{name}")
    again = read(data.to_frame())
    for column, values in data.columns.items():
        np.testing.assert_array_equal(again.columns[column], values)


def test_an_index_and_a_pivoted_frame():
    frame = pd.read_csv(example_path("denmark")).query("year < 1976")
    expected = read("example:denmark").sel(year="1974-1975")
    assert_same(read(frame.set_index(["sex", "year", "age"])), expected)
    assert_same(read(frame.pivot(index="age", columns=["sex", "year"])), expected)


def _ods(path, repeats):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = (
        f"<table:table-row>{text.format('age')}{text.format('qx')}</table:table-row>"
        f'<table:table-row table:number-rows-repeated="{repeats}">'
        f"{number.format(60)}{number.format(0.25)}</table:table-row>"
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="T">{rows}</table:table>')
    return path


def test_an_open_document_spreadsheet(tmp_path):
    assert read(_ods(tmp_path / "a.ods", 1)).columns["qx"].tolist() == [0.25]
    with pytest.raises(InputError, match="limit"):
        read(_ods(tmp_path / "b.ods", 20_000_000))


def test_open_files():
    text = example_path("elt12").read_text()
    for stream in (io.StringIO(text), io.BytesIO(gzip.compress(text.encode()))):
        assert_same(read(stream), read("example:elt12"))


def _workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name.strip("_"), index=False)
    return path


def test_sheets_by_period_by_measure_and_by_name(tmp_path, column):
    table, notes = {"age": [0, 1], "qx": [0.1, 0.2]}, {"Note": [1], "Text": ["Provisional"]}
    periods = read(_workbook(tmp_path / "a.xlsx", Notes=notes, _2019=table, _2020=table))
    assert periods.keys["year"].tolist() == [2019, 2020]
    assert "'Notes'" in periods.notes[0]
    matrices = {"Deaths": {"Age": [0, 1], 2019: [1, 2]}, "Exposure": {"Age": [1, 0], 2019: [9, 8]}}
    assert column(read(_workbook(tmp_path / "b.xlsx", **matrices)), "exposure") == [8, 9]
    regions = _workbook(tmp_path / "c.xlsx", North=table, South=table)
    assert read(regions).keys["sheet"].tolist() == ["North", "South"]
    assert len(read(regions, sheet="south")) == 1
    with pytest.raises(InputError, match="Choose from: 'North', 'South'"):
        read(regions, sheet="East")


def test_several_files(saved, column):
    north, south = (saved(f"age,qx\n0,.{n}\n1,.5\n", f"in/{n}.csv") for n in (1, 2))
    saved("Nothing but words.", "in/README.txt")
    assert column(read(north.parent), "qx", file=2) == [0.2, 0.5]
    assert len(read([north, south])) == 2
    deaths = saved("year,age,deaths\n2000,0,1\n2000,1,2\n2000,2,3\n", "d.csv")
    people = saved("age,year,population\n1,2000,20\n0,2000,10\n", "p.csv")
    both = read(deaths, people)
    assert column(both, "exposure") == [10, 20]
    assert "d.csv, line 4" in " ".join(both.notes)
    with pytest.raises(InputError, match="one kind of data"):
        read(north, deaths)
    with pytest.raises(InputError, match="same age classes"):
        read(deaths, saved("year,age,population\n2000,0,10\n2000,2,9\n", "wide.csv"))


def test_read_data_pass_through_and_reading_stays_light():
    data = read("example:mongolia")
    assert read(data) is data
    script = (
        "import sys, jaxmort; jaxmort.read('example:denmark');"
        "sys.exit(any(m in sys.modules for m in ('jax', 'pandas', 'pyarrow', 'python_calamine')))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("separator", [",", "\t", "   "])
def test_a_long_regular_table_has_exactly_the_numbers_of_float(saved, separator):
    chance = np.random.default_rng(0)
    sizes, decimals = 10 ** chance.uniform(-3, 9, 3000), chance.integers(0, 12, 3000)
    cells = [f"{size:.{n}f}" for size, n in zip(sizes, decimals, strict=True)]
    cells[5:9] = ["1e-3", ".5", "7.", "NA"]
    rows = [separator.join([str(age), "0", cell]) for age, cell in enumerate(cells)]
    lines = ["A title", separator.join(["age", "deaths", "exposure"]), *rows]
    expected = [float(cell.replace("NA", "nan")) for cell in cells]
    data = read(saved("\n".join(lines)))
    np.testing.assert_array_equal(data.columns["exposure"], expected)
    assert data.notes[0].endswith("line 11.")
    lines[2500] += separator + "1"
    lines[2600] = lines[2600].rpartition(separator)[0]
    with pytest.raises(InputError, match="line 2501"):
        read(saved("\n".join(lines)))
