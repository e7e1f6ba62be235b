import csv
import json
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.errors import InputError
from jaxmort.storage.files import refuse_overwriting, replacing
from jaxmort.storage.tables import write
from jaxmort.storage.text import printable

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1+1", "\t=1", "{=1+1}"]
OTHERS = ["<script>x</script>", 'a,"b"', "a;=1", "-5", "Åland", "http://a.example", "<r>&</r>"]
NUMBERS = [0.1 + 0.2, 1.2345678901234567e-300, -1 / 3, 5e-324, 1e22, np.inf, np.nan]
READERS = {
    "csv": lambda path: pd.read_csv(path, dtype={"label": str, "x": object}),
    "tsv": lambda path: pd.read_csv(path, sep="\t", dtype={"label": str, "x": object}),
    "json": lambda path: pd.DataFrame(json.loads(path.read_text())),
    "parquet": pd.read_parquet,
    "xlsx": lambda path: pd.read_excel(path, dtype=object, engine="calamine"),
}


@pytest.mark.parametrize("suffix", READERS)
def test_numbers_and_ordinary_text_come_back_exactly(tmp_path, suffix):
    whole = pd.array([1, 2, None, -4, 5, 6, 7], "Int64")
    frame = pd.DataFrame({"label": OTHERS, "x": NUMBERS, "n": whole, "ok": True})
    write(frame, tmp_path / f"out.{suffix}")
    back = READERS[suffix](tmp_path / f"out.{suffix}")
    assert list(back["label"]) == OTHERS
    assert list(back["ok"]) == [True] * 7
    np.testing.assert_array_equal(back["x"].astype(float), NUMBERS)
    np.testing.assert_array_equal(back["n"].astype(float), whole.astype(float))
    assert os.listdir(tmp_path) == [f"out.{suffix}"]


def test_no_csv_cell_starts_a_formula(tmp_path):
    write(pd.DataFrame({"=name": [*FORMULAS[:-1], "a\r=1"], "x": -1.5}), tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as stream:
        labels, numbers = zip(*csv.reader(stream), strict=True)
    assert list(labels) == ["'=name", *(f"'{text}" for text in FORMULAS[:-1]), "a\r=1"]
    assert set(numbers[1:]) == {"-1.5"}


def test_xlsx_labels_are_text_cells_as_typed(tmp_path):
    write(pd.DataFrame({"=name": FORMULAS + OTHERS}), tmp_path / "out.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows]
    assert [cell.value for cell in cells] == ["=name", *FORMULAS, *OTHERS]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_a_key_of_mixed_types_goes_to_parquet(tmp_path):
    write(pd.DataFrame({"year": [2020, "2022-2024"]}), tmp_path / "out.parquet")
    assert list(pd.read_parquet(tmp_path / "out.parquet")["year"]) == ["2020", "2022-2024"]


@pytest.mark.parametrize(
    ("rows", "name", "message"),
    [(1, "a.txt", "must end in"), (1, "no/a.csv", "does not exist"), (2**20, "a.xlsx", "sheet")],
)
def test_what_cannot_be_written_is_refused(tmp_path, rows, name, message):
    with pytest.raises(InputError, match=message):
        write(pd.DataFrame({"x": np.zeros(rows)}), tmp_path / name)
    assert not os.listdir(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files with setrlimit")
def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    script = """
import resource, sys, numpy as np, pandas as pd
from jaxmort.storage.tables import write
frame = pd.DataFrame({"x": np.random.default_rng(0).random(5000)})
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
for name in sys.argv[1:]:
    try:
        write(frame, name)
    except ValueError as error:
        print(error)
assert "jax" not in sys.modules and "matplotlib" not in sys.modules
"""
    paths = [tmp_path / f"out.{suffix}" for suffix in READERS]
    for path in paths:
        path.write_text("earlier")
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Cannot write") == len(paths)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(
        paths, "earlier"
    )


def test_a_kill_leaves_the_earlier_file_and_nothing_that_looks_whole(tmp_path):
    script = """
import os, pathlib, sys
from jaxmort.storage.files import replacing
with replacing(pathlib.Path(sys.argv[1])) as stream:
    stream.write(b"half" * 10_000)
    os._exit(9)
"""
    out = tmp_path / "out.csv"
    out.write_text("earlier")
    assert subprocess.run([sys.executable, "-c", script, out]).returncode == 9
    assert out.read_text() == "earlier"
    (left,) = set(tmp_path.iterdir()) - {out}
    assert left.name.startswith(".") and left.suffix == ".partial"


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_permissions_are_respected(tmp_path):
    private, link = tmp_path / "private.csv", tmp_path / "link.csv"
    private.touch(0o600)
    link.symlink_to(private)
    with pytest.raises(InputError, match="one of the input files"):
        refuse_overwriting(link, [private])
    with replacing(link) as stream:
        stream.write(b"new")
    assert link.is_symlink()
    assert (private.read_text(), private.stat().st_mode & 0o777) == ("new", 0o600)


def test_labels_print_as_typed_but_cannot_drive_a_terminal():
    assert printable("[red]<b>$x$ é\n") == "[red]<b>$x$ é\n"
    assert printable("\x1b[2Ja\rb") == r"\x1b[2Ja\rb"


def test_an_input_is_not_overwritten_unless_asked(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("age,mx\n60,0.01\n61,0.02\n")
    table = jm.table(path)
    with pytest.raises(jm.InputError, match="is an input"):
        jm.write(table, path)
    assert path.read_text().startswith("age,mx\n")
    jm.write(table, path, overwrite_input=True)
    assert "ex" in pd.read_csv(path)
