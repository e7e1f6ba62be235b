import gc
import os
import tempfile
from pathlib import Path

import pytest

os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"


def pytest_configure(config):
    gc.set_threshold(100_000)  # tracing makes many lasting objects, which it would search in vain
    # One kind of code throughout, so that equal fits are equal to the last bit.
    os.environ.setdefault("JAXMORT_COMPILE", "full" if config.getoption("--slow") else "quick")
    # The run's workers and commands share compiled code, and leave the user's own cache alone.
    if "PYTEST_XDIST_WORKER" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="jaxmort-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(cache.cleanup)
        os.environ["JAXMORT_CACHE"] = cache.name


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data in ../shared, which are not distributed")
    return folder


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("slow: run with --slow")
