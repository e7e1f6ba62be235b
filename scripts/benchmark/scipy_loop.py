"""What a careful SciPy user would write: Levenberg-Marquardt on the deviance residuals, with an
analytic Jacobian in the logs of the parameters, and standard errors and a test for each curve.

Each law gives the mean hazard of each year of age, and its derivatives.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, xlogy

Rates = tuple[np.ndarray, np.ndarray]


def _exponential(level: float, log_slope: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # A year's mean of an exponential is an exponential of the same slope.
    slope = np.exp(log_slope)
    term = np.exp(level + slope * x)
    return term, term * slope * x


def gompertz(p: np.ndarray, x: np.ndarray) -> Rates:
    term, by_slope = _exponential(*p, x)
    return term, np.column_stack([term, by_slope])


def makeham(p: np.ndarray, x: np.ndarray) -> Rates:
    term, by_slope = _exponential(*p[:2], x)
    constant = np.full_like(x, np.exp(p[2]))
    return term + constant, np.column_stack([term, by_slope, constant])


def kannisto(p: np.ndarray, x: np.ndarray) -> Rates:
    slope = np.exp(p[1])
    start, end = np.exp(p[0] + slope * x), np.exp(p[0] + slope * (x + 1))
    rate = np.log((1 + end) / (1 + start)) / slope
    first, last = start / (1 + start), end / (1 + end)
    return rate, np.column_stack([(last - first) / slope, last * (x + 1) - first * x - rate])


def siler(p: np.ndarray, x: np.ndarray) -> Rates:
    rate, jacobian = makeham(p[:3], x)
    infant, by_decay = _exponential(*p[3:], -x)
    return rate + infant, np.column_stack([jacobian, infant, by_decay])


def heligman_pollard(p: np.ndarray, x: np.ndarray) -> Rates:
    old, by_slope = _exponential(*p[:2], x)
    log_a, (b, c, d, e) = p[2], np.exp(p[3:7])
    power, distance = (x + b) ** c, np.log(np.maximum(x, 1e-300)) - p[7]
    child, hump = np.exp(log_a * power), d * np.exp(-e * distance**2)
    bend, odds = child * log_a * power * c, child + hump + old
    columns = [old, by_slope, child * power, bend * b / (x + b), bend * np.log(x + b)]
    columns += [hump, -hump * e * distance**2, 2 * hump * e * distance]
    return np.log1p(odds), np.column_stack(columns) / (1 + odds)[:, None]


# For the parameters after the senescent level and slope: a start, then jaxmort's bounds.
LAWS = {
    "gompertz": (gompertz, []),
    "kannisto": (kannisto, []),
    "makeham": (makeham, [(1e-3, 1e-12, 1)]),
    "siler": (siler, [(5e-4, 1e-12, 1), (0.03, 1e-12, 10), (1.5, 0.01, 20)]),
    "heligman-pollard": (
        heligman_pollard,
        [
            *((2e-3, 1e-6, 0.9), (0.03, 1e-8, 10), (0.12, 1e-3, 1)),
            *((1e-3, 1e-8, 0.5), (8, 0.1, 100), (22, 10, 40)),
        ],
    ),
}


def fit(
    law: str,
    x: np.ndarray,
    deaths: np.ndarray,
    exposure: np.ndarray,
    random: np.random.Generator | None = None,
) -> tuple[float, np.ndarray, float]:
    """Deviance, standard errors and p-value. With `random`: from a random start, within bounds."""
    formula, others = LAWS[law]
    seen = exposure > 0
    x, deaths, exposure = x[seen], deaths[seen], exposure[seen]
    old = (x >= 40) & (deaths > 0)
    slope, level = np.polyfit(x[old], np.log(deaths / exposure, where=old, out=0 * x)[old], 1)
    start, lower, upper = np.vstack(
        [[level, -60, 5], np.log([(max(slope, 0.01), 1e-4, 0.26), *others])]
    ).T
    constant, latest = xlogy(deaths, deaths) - deaths, {}

    def evaluate(p: np.ndarray) -> Rates:
        if latest.get("at") != p.tobytes():
            rate, jacobian = formula(p, x)
            expected = exposure * rate
            half = np.maximum(constant - deaths * np.log(expected) + expected, 1e-12)
            residual = np.copysign(np.sqrt(2 * half), expected - deaths)
            slopes = jacobian * ((expected - deaths) / (rate * residual))[:, None]
            latest.update(at=p.tobytes(), value=(np.nan_to_num(residual, nan=1e8), slopes))
        return latest["value"]

    options = {"method": "lm"}
    if random is not None:
        start[2:] += random.normal(0, 1, len(others))
        start, options = np.clip(start, lower + 0.01, upper - 0.01), {"bounds": (lower, upper)}
    with np.errstate(all="ignore"):
        found = least_squares(lambda p: evaluate(p)[0], start, lambda p: evaluate(p)[1], **options)
        errors = np.sqrt(np.diag(np.linalg.pinv(np.nan_to_num(found.jac.T @ found.jac))))
    return 2 * found.cost, errors, chdtrc(len(x) - len(start), 2 * found.cost)
