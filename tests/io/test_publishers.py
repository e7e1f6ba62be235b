"""Real files, against values read off them by other means."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxmort import InputError
from jaxmort.io import read

MALE, FEMALE = {"sex": "male"}, {"sex": "female"}
NCHS = {"race": "Pooled", "year": 2014, **MALE}
IN_2014 = {"year": 2014, **FEMALE}
NATIVE = {"race": "American Indian or Alaska Native", "year": 2018}
WONDER = "cdc_wonder/age_year_*.txt"
VALUES = [
    ("hmd/ITA.Deaths_5x1.txt", IN_2014, 65, {"deaths": 13114, "exposure": 1831531.39}),
    ("hmd/ITA.fltper_5x1.txt", IN_2014, 65, {"qx": 0.03561, "width": 5}),
    ("hmd/USA.?ltper_1x1.txt", {"year": 2014, "population": "USA", **MALE}, 65, {"qx": 0.01553}),
    ("hmd/USA.fltper_5x1.MPv5.txt", {"year": 2010, **FEMALE}, 65, {"qx": 0.05941}),
    ("hmd/ISL.Mx_1x1.txt", {"year": 2020, **FEMALE}, 65, {"mx": 0.005933}),
    ("hmd/ISL.Mx_1x1.txt", {"year": 2020, **MALE}, 65, {"mx": 0.006537}),
    ("hmd/FIN.fltcoh_1x1.txt", {"year": 1900}, 65, {"qx": 0.02037}),
    ("nchs/*.csv", NCHS, 65, {"qx": 0.015596}),
    ("nchs/*.csv", NCHS | {"sex": "total"}, 100, {"width": math.inf}),
    ("nchs/*.parquet", NCHS, 65, {"qx": 0.015596}),
    ("nchs/*.xlsx", {}, 0, {"qx": 0.005575, "width": 1, "lx": 100000}),
    ("ssa/*.csv", {"year": 2014, **MALE}, 65, {"qx": 0.015785}),
    ("ons/*.xlsx", {"year": "2022-2024", **MALE}, 65, {"qx": 0.011976}),
    ("ons/*.xlsx", {"year": "2022-2024", **FEMALE}, 65, {"qx": 0.007943}),
    ("cdc_wonder/gender_*.txt", MALE, 65, {"deaths": 26756, "exposure": 1651159}),
    ("cdc_wonder/gender_*.txt", MALE, 85, {"exposure": math.nan}),
    (WONDER, NATIVE, 0, {"deaths": 229, "exposure": 31525}),
    ("un_wpp/*abridged*", {"location": "Japan", "year": 2019, **MALE}, 65, {"qx": 0.06209905}),
    ("un_wpp/*complete*", {"location": "Japan", "year": 2019}, 100, {"width": math.inf}),
    ("who/*.csv", MALE, 65, {"qx": 0.058086197, "width": 5}),
    ("destatis/*.csv", MALE, 65, {"qx": 0.01543007}),
    ("insee/*.xlsx", {"year": 2019, **MALE}, 65, {"qx": 0.01343}),
    ("abs/*.csv", MALE, 65, {"qx": 0.01106}),
]  # fmt: skip


@pytest.mark.parametrize(("files", "where", "age", "expected"), VALUES, ids=[v[0] for v in VALUES])
def test_values(shared, files, where, age, expected):
    curve = read(*(shared / "data/formats").glob(files)).sel(**where)
    (row,) = np.flatnonzero(curve.columns["age"] == age)
    found = {name: curve.columns[name][row] for name in expected}
    rounding = 5e-7 if "nchs" in files else 1e-12
    assert found == pytest.approx(expected, rel=0, abs=rounding, nan_ok=True)


@pytest.mark.parametrize("file", ["hmd/ITA.Population5.txt", "statcan/1310011401-eng.csv"])
def test_what_is_missing_is_named(shared, file):
    with pytest.raises(InputError, match="but no deaths with exposure"):
        read(shared / "data/formats" / file)


def test_suppressed_counts_and_a_partial_year(shared):
    data = read(*(shared / "data/formats").glob(WONDER))
    assert np.isnan(data.columns["deaths"]).sum() == 14
    assert "2022 (provisional and partial)" in " ".join(data.notes)


def test_the_whole_database_agrees_with_pandas(shared):
    data = read(shared / "data/hmd")
    assert len(data.sel(sex="female,male")) == 3126
    for path in (shared / "data/hmd").iterdir():
        code, product = path.name.split("_1x1")[0].split(".")
        frame = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".", usecols=["Male"])
        found = data.sel(population=code, **MALE).columns[
            "deaths" if product == "Deaths" else "exposure"
        ]
        np.testing.assert_allclose(found, frame["Male"], rtol=1e-15)


def test_lifetimes(shared):
    folder = shared / "data/lifetimes"
    channing = read(folder / "channing.csv", columns={"died": "cens"}, time_unit="months")
    assert channing.notes[0].endswith("line 58, 353, 374, 375, 435.")
    for data, rows, deaths in ((channing, 457, 175), (read(folder / "oldmort.csv"), 6495, 1971)):
        assert (len(data.columns["died"]), data.columns["died"].sum()) == (rows, deaths)


@pytest.mark.slow
def test_the_society_of_actuaries_tables_agree_with_pymort():
    pymort = pytest.importorskip("pymort")
    refused = 0
    for path in sorted((Path(pymort.__file__).parent / "table_xml").glob("*.xml")):
        try:
            data = read(path)
        except InputError:
            refused += 1
            continue
        with warnings.catch_warnings(action="ignore"):
            tables = pymort.MortXML(path.read_text("utf-8-sig")).Tables
        theirs = {value for table in tables for value in table.Values["vals"]}
        by_age = {
            pair for t in tables if t.Values.index.nlevels == 1 for pair in t.Values["vals"].items()
        }
        values = data.columns["qx" if "qx" in data.columns else "lx"].tolist()
        if data.keys.keys() & {"year", "issue_age", "duration"}:
            assert set(values) <= theirs, path
        else:
            assert set(zip(data.columns["age"].tolist(), values, strict=True)) <= by_age, path
    assert refused == 1167
