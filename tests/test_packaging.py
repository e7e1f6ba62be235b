"""Builds and installs the package as a user would. It needs pip to reach a package index."""

import csv
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from email import message_from_bytes
from pathlib import Path

import pandas as pd
import pytest

import jaxmort

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]


def run(*command, cwd):
    outside = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    outside["JAXMORT_CACHE"] = str(cwd / "cache")
    done = subprocess.run(command, cwd=cwd, env=outside, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def source_files(folder):
    paths = (path for path in (ROOT / folder).rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(ROOT).as_posix() for path in paths if path.is_file()}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("outside")


@pytest.fixture(scope="module")
def scripts(home):
    run(sys.executable, "-m", "venv", "venv", cwd=home)
    return home / "venv" / ("Scripts" if os.name == "nt" else "bin")


@pytest.fixture(scope="module")
def built(home, scripts):
    """The sdist, and the wheel that was built from it."""
    run(scripts / "pip", "install", "build", cwd=home)
    run(scripts / "python", "-m", "build", "--outdir", "dist", ROOT, cwd=home)
    return next(home.glob("dist/*.tar.gz")), next(home.glob("dist/*.whl"))


def test_the_wheel_holds_the_package_its_data_and_its_licence(built):
    info = f"jaxmort-{jaxmort.__version__}.dist-info/"
    with zipfile.ZipFile(built[1]) as wheel:
        names = {name for name in wheel.namelist() if not name.startswith(info)}
        metadata = message_from_bytes(wheel.read(f"{info}METADATA"))
        assert wheel.read(f"{info}licenses/LICENSE").startswith(b"MIT License")
    assert names == source_files("jaxmort")
    needed = (
        "py.typed",
        "io/examples/denmark.csv",
        "io/examples/CREDITS.md",
        "report/page/main.js",
    )
    assert names >= {f"jaxmort/{name}" for name in needed}
    assert metadata["License-Expression"] == "MIT"


def test_the_sdist_holds_the_sources_and_the_tests_but_no_clutter(built):
    with tarfile.open(built[0]) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    assert names >= {"LICENSE", "README.md", "pyproject.toml"}
    assert names >= source_files("jaxmort") | source_files("tests") | source_files("docs")
    assert not [name for name in names if name.startswith(".venv") or name.endswith(".pyc")]
    assert built[0].stat().st_size < 5e6


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_elsewhere_it_runs_the_main_job(origin, built, home, scripts):
    if origin == "git" and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and a checkout")
    run(scripts / "pip", "uninstall", "--yes", "jaxmort", cwd=home)
    package = built[1] if origin == "wheel" else f"git+{ROOT.as_uri()}"
    run(scripts / "pip", "install", "--no-compile", package, cwd=home)
    where = run(scripts / "python", "-c", "import jaxmort; print(jaxmort.__file__)", cwd=home)
    assert Path(where.strip()).resolve().is_relative_to(home.resolve())

    files = {"out": "csv", "report": "html", "plot": "png", "save": "jaxmort"}
    outputs = [f"--{flag}={origin}.{suffix}" for flag, suffix in files.items()]
    run(scripts / "jaxmort", "fit", "example:denmark", "--where=year=2012", *outputs, cwd=home)
    with open(home / f"{origin}.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [(row["sex"], row["model"]) for row in rows] == [
        ("female", "spline"),
        ("male", "spline"),
    ]
    assert all(float(row["chi2_p"]) >= 0.05 for row in rows)
    assert "DecompressionStream" in (home / f"{origin}.html").read_text("utf-8")
    assert (home / f"{origin}.png").read_bytes().startswith(b"\x89PNG")

    run(scripts / "jaxmort", "table", f"{origin}.jaxmort", "--out=table.xlsx", cwd=home)
    assert zipfile.is_zipfile(home / "table.xlsx")


def test_the_lowest_allowed_dependencies_run_the_main_job(tmp_path):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    programs = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    floors = [need.replace(">=", "==") for need in needs]
    run(programs / "pip", "install", "--no-compile", ROOT, *floors, cwd=tmp_path)
    fit = ["fit", "example:denmark", "--model=gompertz", "--ages=40-90", "--where=year=2012"]
    for outputs in (["--out=a.parquet", "--plot=a.png"], ["--out=a.xlsx", "--report=a.html"]):
        run(programs / "jaxmort", *fit, *outputs, cwd=tmp_path)
    exact = pd.read_parquet(tmp_path / "a.parquet")
    sheet = pd.read_excel(tmp_path / "a.xlsx", engine="openpyxl")
    numbers = exact.select_dtypes(float).dropna(axis=1)
    assert sheet[numbers.columns].to_numpy().tolist() == numbers.to_numpy().tolist()
    here = jaxmort.fit(jaxmort.read("example:denmark").sel(year=2012), "gompertz", ages=(40, 90))
    assert exact["c"].tolist() == pytest.approx(here.params["c"], rel=1e-8)
    streamed = "import jaxmort as jm; jm.fit_to_file('example:denmark', 'gompertz', out='b.csv')"
    run(programs / "python", "-c", streamed, cwd=tmp_path)
