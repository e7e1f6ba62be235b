"""On matrices of a few hundred rows, BLAS's own threads only wait for each other."""

import sys
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def blas_on_one_thread() -> AbstractContextManager[object]:
    return _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@cache
def _libraries(with_scipys: bool) -> ThreadpoolController:
    """It finds only those that are loaded, and SciPy brings its own."""
    return ThreadpoolController()
