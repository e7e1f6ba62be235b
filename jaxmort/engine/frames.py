"""Columns of results, beside their curves' keys."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxmort.data import keys as keying

_WHOLE = ("n_params", "n_knots", "n_cells", "chi2_cells", "chi2_df", "pearson_df", "dn_df")
_YIELDING = ("parameter", "dispersion_from")
"""Keys have always been free to bear these names, so a key takes the place of such a column."""


def keyed_frame(
    keys: keying.Keys, curves: np.ndarray, columns: Mapping[str, object], copy: bool = True
) -> pd.DataFrame:
    """The keys of these curves, then the columns."""
    columns = {n: each for n, each in columns.items() if not (n in _YIELDING and n in keys)}
    keying.check_unused(keys, columns)
    # Texts are converted once for each curve, and not for each of its rows.
    repeated = {name: pd.Series(key).array.take(curves) for name, key in keys.items()}
    counts = {name: _as_count(columns[name]) for name in _WHOLE if name in columns}
    return pd.DataFrame({**repeated, **columns, **counts}, index=range(len(curves)), copy=copy)


def _as_count(column: object) -> object:
    """A P-spline's effective number of parameters is not whole."""
    values = np.asarray(column, float)
    return column if np.any(values % 1 > 0) else pd.array(values, "Int64")
