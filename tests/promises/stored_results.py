"""One result of each kind, and what can be asked of it.

With a release on the path, `python stored_results.py FOLDER` saves the results and their answers.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import jaxmort as jm

MOST_ROWS = 12
DANES = jm.read("example:denmark")
MEN = DANES.sel(sex="male")
ONE_YEAR = MEN.sel(year=2010)
RECENT = MEN.sel(year="1998-2012")


def law():
    return jm.fit(DANES.sel(year=2010), "siler", ages=(0, 98))


def regression():
    return jm.fit(DANES.sel(year=2010), "gompertz", ages=(50, 90), covariates="sex")


SAVED = {
    "law": law,
    "spline": lambda: jm.fit(ONE_YEAR, ages=(0, 98)),
    "regression": lambda: regression().given(sex="male"),
    "posterior": lambda: jm.fit(ONE_YEAR, "gompertz", ages=(50, 90)).posterior(draws=400),
    "surfaces": lambda: jm.fit_surface(RECENT, "lee-carter", ages=(60, 89)),
    "trend-forecast": lambda: jm.forecast(RECENT, 12, paths=200),
    "cohort-forecast": lambda: jm.forecast(RECENT, 12, "apc", ages=(60, 89), paths=200),
    "law-forecast": lambda: jm.forecast(RECENT, 12, "gompertz", ages=(60, 89), paths=200),
}

OF_ANY_CURVE = {
    "expectancy": lambda x: jm.life_expectancy(x, [60, 85]),
    "survival": lambda x: jm.survival_probability(x, 65, years=12.5),
    "annuity": lambda x: jm.annuity(x, 65, interest=0.03),
    "monthly": lambda x: jm.annuity(x, 60, interest=0.03, frequency=12, term=8, deferred=2.5),
    "continuous": lambda x: jm.annuity(x, 70, interest=0.04, timing="continuous", growth=0.01),
    "assurance": lambda x: jm.assurance(x, 60, interest=0.03, term=20),
    "from-the-start": jm.life_expectancy,
    "table": jm.table,
    "abridged": lambda x: jm.table(x, classes="abridged"),
}
OF_FITTED_CURVES = OF_ANY_CURVE | {
    "frame": lambda x: x.to_frame(),
    "bands": lambda x: x.predict([60, 72.5, 90, 108]),
    "mode": lambda x: x.modal_age(),
}
OF_FORECASTS = {
    "rates": lambda x: x.to_frame(),
    "table": lambda x: x.life_table(),
    "period": lambda x: x.life_expectancy(level=0.8),
    "cohort": lambda x: x.life_expectancy([65, 100], cohort=True),
    "annuity": lambda x: x.annuity(65, interest=0.03, frequency=4, cohort=True),
    "continuous": lambda x: x.annuity(65, interest=0.03, timing="continuous", term=10),
}
OF_SURFACES = {
    "frame": lambda x: x.to_frame(),
    "terms": lambda x: x.terms(),
    "residuals": lambda x: x.residuals(),
    "forecast": lambda x: x.forecast(5, paths=100).life_expectancy(),
}
QUESTIONS = {
    "observed": OF_ANY_CURVE,
    **dict.fromkeys(["law", "spline", "regression", "posterior"], OF_FITTED_CURVES),
    "surfaces": OF_SURFACES,
    **dict.fromkeys(["trend-forecast", "cohort-forecast", "law-forecast"], OF_FORECASTS),
}


def opened(folder, name):
    return (
        DANES.sel(year="1974,2010") if name == "observed" else jm.load(folder / f"{name}.jaxmort")
    )


def numbers(question, result):
    """The numeric columns of the answer, in evenly spread rows."""
    with warnings.catch_warnings(action="ignore", category=jm.ExtrapolationWarning):
        frame = question(result).select_dtypes("number")
    rows = np.unique(np.linspace(0, len(frame) - 1, MOST_ROWS).astype(int))
    return {name: column.to_numpy(float, na_value=np.nan)[rows] for name, column in frame.items()}


def store(folder):
    for name, make in SAVED.items():
        make().save(folder / f"{name}.jaxmort")
    for name, questions in QUESTIONS.items():
        result, lines = opened(folder, name), []
        for label, question in questions.items():
            columns = numbers(question, result).items()
            rounded = {n: [float(f"{value:.12g}") for value in values] for n, values in columns}
            lines.append(f'"{label}": {json.dumps(rounded)}')
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
