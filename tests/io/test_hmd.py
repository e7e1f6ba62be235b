import gzip
import math
import shutil

import pytest

from jaxmort import InputError
from jaxmort.io import read
from jaxmort.io.reading import read_with_paths


def _file(product, first, country="Ruritania", grid="period 1x1", ages=("0", "1", "2+")):
    rows = (f"  1990  {age:>5}  {first + i}.00  .  {first + 5}.50" for i, age in enumerate(ages))
    title = f"{country}, {product} ({grid}), \tLast modified: 01 Jan 2020;  Methods Protocol: v6"
    return "\n".join([title, "", "  Year  Age  Female  Male  Total", *rows, ""])


DEATHS, EXPOSURES = _file("Deaths", 1), _file("Exposure to risk", 100)
LIFE_TABLE = """Isle of Man, Life tables (cohort 1x1), Females\tLast modified: 01 Jan 2020

  Year  Age  mx    qx    ax    lx      dx     Lx     Tx      ex
  1900  0    0.22  0.20  0.50  100000  20000  90000  250000  2.50
  1900  1+   0.50  1.00  2.00  80000   80000  160000 160000  2.00
"""


@pytest.mark.parametrize(
    ("deaths", "exposures", "population"),
    [
        ("RUR.Deaths_1x1.txt", "RUR.Exposures_1x1.txt", "RUR"),
        ("RUR_X.Deaths_1x1 (1).txt", "RUR_X.Exposures_1x1.txt", "RUR_X"),
        ("Deaths_1x1.txt", "Exposures_1x1.txt", "Ruritania"),
        ("my_deaths.txt", "my_exposures.txt", "Ruritania"),
        (
            "deaths/Deaths_1x1/RUR.Deaths_1x1.txt",
            "exposures/Exposures_1x1/RUR.Exposures_1x1.txt",
            "RUR",
        ),
    ],
)
def test_either_file_finds_its_partner(saved, column, deaths, exposures, population):
    pair = [saved(DEATHS, deaths), saved(EXPOSURES, exposures)]
    for sources in (pair[:1], pair[1:], pair, pair[::-1]):
        data, paths = read_with_paths(sources)
        assert set(paths) == set(pair)
        assert {name: set(keys) for name, keys in data.keys.items()} == {
            "population": {population}, "sex": {"female", "male", "total"}, "year": {1990}
        }  # fmt: skip
        assert column(data, "deaths", sex="female") == [1, 2, 3]
        assert column(data, "exposure", sex="female") == [100, 101, 102]
        assert column(data, "width", sex="total") == [1, 1, math.inf]
        assert all(map(math.isnan, column(data, "deaths", sex="male")))


def test_a_compressed_partner_and_renamed_files(saved):
    saved(gzip.compress(EXPOSURES.encode()), "RUR.Exposures_1x1.txt.gz")
    assert read(saved(DEATHS, "RUR.Deaths_1x1.txt")).kind == "exposure"
    assert read(saved(DEATHS, "a.txt"), saved(EXPOSURES, "b.txt")).kind == "exposure"


def test_deaths_without_their_exposures_are_an_error(saved):
    deaths = saved(DEATHS, "in/RUR.Deaths_1x1.txt")
    other = saved(LIFE_TABLE, "in/other.txt")
    for sources in ([deaths], [deaths.parent], [deaths, other]):
        with pytest.raises(InputError, match=r"Put RUR\.Exposures_1x1\.txt beside it"):
            read(*sources)
    with pytest.raises(InputError, match="exposures are missing"):
        read(saved(DEATHS, "a.txt"))
    with pytest.raises(InputError, match="exposures are missing"):
        read(saved(DEATHS, "a.txt"), saved(DEATHS.replace("Ruri", "Mauri"), "b.txt"))


@pytest.mark.parametrize(
    "exposures",
    [
        _file("Exposure to risk", 100, country="Elbonia"),
        _file("Exposure to risk", 100, grid="period 5x1", ages=("0", "1-4", "5+")),
        _file("Exposure to risk", 100, grid="cohort 1x1"),
        _file("Population size", 100, grid="1-year"),
    ],
    ids=["country", "classes", "cohort", "population"],
)
def test_files_that_do_not_belong_together(saved, exposures):
    with pytest.raises(InputError):
        read(saved(DEATHS, "a.txt"), saved(exposures, "b.txt"))


def test_a_download_gives_its_most_detailed_product(saved, tmp_path, column):
    abridged = {"grid": "period 5x1", "ages": ("0", "1-4", "5+")}
    files = {
        "Deaths_1x1": DEATHS,
        "Exposures_1x1": EXPOSURES,
        "Deaths_5x1": _file("Deaths", 7, **abridged),
        "Exposures_5x1": _file("Exposure to risk", 700, **abridged),
        "Mx_1x1": _file("Death rates", 0, ages=("0",)),
        "Population": _file("Population size", 100, grid="1-year"),
        "fltcoh_1x1": LIFE_TABLE,
    }
    for name, text in files.items():
        saved(text, f"RUR/STATS/{name}.txt")
    saved("Year,Age,Sex,Deaths\n1990,0,f,1\n1990,0,f,2\n", "RUR/InputDB/RURdeath.txt")
    archive = shutil.make_archive(str(tmp_path / "download"), "zip", tmp_path, "RUR")
    for source in (tmp_path / "RUR", archive):
        assert column(read(source), "deaths", sex="female") == [1, 2, 3]
        assert column(read(source, values="mx"), "mx", sex="total") == [5.5]


def test_a_cohort_life_table(saved):
    data = read(saved(LIFE_TABLE, "fltcoh_1x1.txt"))
    keys = {name: labels.tolist() for name, labels in data.keys.items()}
    assert keys == {"population": ["Isle of Man"], "sex": ["female"], "year": [1900]}
    assert data.columns["lx"].tolist() == [100000, 80000]
    assert "year of birth" in data.notes[0]


def test_the_life_table_of_both_sexes(saved):
    both = saved(LIFE_TABLE.replace("Females", "Total"), "both.txt")
    assert read(both, saved(LIFE_TABLE, "women.txt")).keys["sex"].tolist() == ["total", "female"]


def test_a_look_alike_with_its_keys_in_columns(reading):
    text = "PopName,Sex,Year,Age,mx,qx / AK,f,1959,0,.03,.029 / AK,f,1959,1+,.5,1"
    data = reading(text, "AK_fltper_1x1.csv")
    assert [labels[0] for labels in data.keys.values()] == ["AK", "female", 1959]
