"""Invented populations."""

import numpy as np
import pandas as pd


def gompertz_world(years=range(1981, 2021), shock=1.0):
    """Rates that fall by 2% a year, in counts so large that chance plays no part."""
    year, age = (each.ravel() for each in np.meshgrid(years, np.arange(50, 100)))
    rate = 2e-5 * 1.1**age * 0.98 ** (year - 2020.0) * np.where(year == 2020, shock, 1)
    return pd.DataFrame({"year": year, "age": age, "deaths": 1e7 * rate, "exposure": 1e7})
