"""Columns of results, beside their curves' keys."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxmort.data import keys as keying

_WHOLE = ("n_params", "n_knots", "n_cells", "chi2_cells", "chi2_df", "pearson_df", "dn_df")
_YIELDING = ("parameter", "dispersion_from")
"""Keys have always been free to bear these names, so a key takes the place of such a column."""


def keyed_frame(
    keys: keying.Keys, curves: np.ndarray, columns: Mapping[str, object]
) -> pd.DataFrame:
    """The keys of these curves, then the columns."""
    columns = {n: each for n, each in columns.items() if not (n in _YIELDING and n in keys)}
    keying.check_unused(keys, columns)
    # Texts are converted once for each curve, and not for each of its rows.
    repeated = {name: pd.Series(key).array.take(curves) for name, key in keys.items()}
    frame = pd.DataFrame({**repeated, **columns}, index=range(len(curves)))
    # A P-spline's effective number of parameters is not whole.
    whole = [name for name in _WHOLE if name in columns and not np.any(frame[name] % 1 > 0)]
    return frame.astype(dict.fromkeys(whole, "Int64")) if whole else frame
