"""On matrices of a few hundred rows, BLAS's own threads only wait for each other."""

from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401  (the controller finds only libraries that are loaded)
from threadpoolctl import ThreadpoolController

_LIBRARIES = ThreadpoolController()


def blas_on_one_thread() -> AbstractContextManager[object]:
    return _LIBRARIES.limit(limits=1, user_api="blas")
