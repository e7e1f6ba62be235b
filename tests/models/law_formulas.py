"""Every law's documented formula in plain NumPy, with parameters like those of a real population.

Nothing here uses jaxmort. A law is given as its hazard (`mu`), its `q`, or its survival (`S`).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import exp, log, sqrt
from scipy.integrate import quad
from scipy.stats import fisk, lognorm


class Formula(NamedTuple):
    gives: str
    function: object
    truth: dict

    def integrals(self, edges, params):
        """The integrated hazard between consecutive edges, which for a q law are birthdays."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            if self.gives == "q":
                return -np.log1p(-self.function(edges[:-1], **params))
            if self.gives == "S":
                alive = self.function(edges, **params)
                return log(alive[:-1] / alive[1:])
        rule = {"epsabs": 0, "epsrel": 1e-11, "limit": 200}
        return np.array(
            [
                quad(lambda x: self.function(x, **params), *step, **rule)[0]
                for step in pairwise(edges)
            ]
        )

    def hazard(self, x, params):
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            if self.gives == "q":
                return -np.log1p(-self.function(np.floor(x), **params))
            if self.gives == "S":
                nudged = self.function(x + 1e-30j, **params)  # the complex-step derivative
                return -1e30 * nudged.imag / nudged.real
        return self.function(x, **params)


def young(x, A, B, C, D, E, F):
    return A ** ((x + B) ** C) + D * exp(-E * log(x / F) ** 2)


def of_odds(odds):
    return odds / (1 + odds)


def kostaki(x, E1, E2, G, H, **rest):
    return of_odds(young(x, E=np.where(x <= rest["F"], E1, E2), **rest) + G * H**x)


def inverse_weibull(x, m, sigma):
    return 1 - exp(-((x / m) ** (-m / sigma)))


def inverse_gompertz(x, m, sigma):
    return (1 - exp(-exp((m - x) / sigma))) / (1 - exp(-exp(m / sigma)))


def mixture(hump):
    def survival(x, phi1, m1, sigma1, phi2, m2, sigma2, m3, sigma3, lam):
        first = exp(-((x / m1) ** (m1 / sigma1)))
        third = exp(-lam * x + exp(-m3 / sigma3) - exp((x - m3) / sigma3))
        return phi1 * first + phi2 * hump(x, m2, sigma2) + (1 - phi1 - phi2) * third

    return survival


def rogers_planck(x, a0, a1, b1, a2, b2, c2, m2, a3, b3):
    hump = a2 * exp(-b2 * (x - m2) - exp(-c2 * (x - m2)))
    return a0 + a1 * exp(-b1 * x) + hump + a3 * exp(b3 * x)


def thiele(x, a1, b1, a2, b2, c, a3, b3):
    return a1 * exp(-b1 * x) + a2 * exp(-b2 * (x - c) ** 2 / 2) + a3 * exp(b3 * x)


def beard(x, a, b, k=1, c=0):
    return c + a * exp(b * x) / (1 + k * a * exp(b * x))


def gamma_gompertz(x, a, b, gamma, c=0):
    return c + a * exp(b * x) / (1 + gamma * a * (exp(b * x) - 1) / b)


def gm(x, **params):
    def powers(letter):
        return [value * x ** int(name[1:]) for name, value in params.items() if name[0] == letter]

    return sum(powers("a")) + (exp(sum(powers("b"))) if powers("b") else 0)


def values(text):
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


YOUNG = "A=0.002 B=0.05 C=0.14 D=0.0012 F=22"
HP = f"{YOUNG} E=9 G=5e-5 H=1.1"
MIXTURE = "phi1=0.03 m1=0.5 sigma1=1.2 phi2=0.015 m2=22 sigma2=4 m3=81 sigma3=10.5 lam=3e-4"

_FORMULAS = {
    "siler": (
        "mu",
        lambda x, a1, b1, a2, a3, b3: a1 * exp(-b1 * x) + a2 + a3 * exp(b3 * x),
        "a1=0.05 b1=1.4 a2=6e-4 a3=4e-5 b3=0.097",
    ),
    "thiele": ("mu", thiele, "a1=0.05 b1=1.4 a2=1e-3 b2=0.03 c=23 a3=6e-5 b3=0.093"),
    "wittstein": (
        "q",
        lambda x, A, B, M, N: A ** -((B * x) ** N) / B + A ** -((M - x) ** N),
        "A=1.3 B=30 M=104 N=0.75",
    ),
    "heligman-pollard": ("q", lambda x, G, H, **y: of_odds(young(x, **y) + G * H**x), HP),
    "heligman-pollard-2": ("q", lambda x, G, H, **y: young(x, **y) + of_odds(G * H**x), HP),
    "heligman-pollard-3": (
        "q",
        lambda x, G, H, K, **y: young(x, **y) + G * H**x / (1 + K * G * H**x),
        f"{HP} K=1.4",
    ),
    "heligman-pollard-4": (
        "q",
        lambda x, G, H, k, **y: young(x, **y) + of_odds(G * H ** (x**k)),
        f"{YOUNG} E=9 G=2e-5 H=1.18 k=0.89",
    ),
    "kostaki": ("q", kostaki, f"{YOUNG} E1=18 E2=5 G=5e-5 H=1.1"),
    "rogers-planck": (
        "q",
        rogers_planck,
        "a0=3e-4 a1=0.02 b1=1.6 a2=2e-3 b2=0.12 c2=0.45 m2=19 a3=6e-5 b3=0.09",
    ),
    "carriere": ("S", mixture(inverse_weibull), MIXTURE),
    "carriere-2": ("S", mixture(inverse_gompertz), MIXTURE),
    "gompertz": ("mu", lambda x, b, c: b * c**x, "b=3e-5 c=1.1"),
    "gompertz-modal": ("mu", lambda x, m, sigma: exp((x - m) / sigma) / sigma, "m=84 sigma=10"),
    "makeham": ("mu", lambda x, a, b, c: a + b * c**x, "a=8e-4 b=3e-5 c=1.1"),
    "makeham-modal": (
        "mu",
        lambda x, lam, m, sigma: lam + exp((x - m) / sigma) / sigma,
        "lam=8e-4 m=84 sigma=10",
    ),
    "weibull": ("mu", lambda x, k, m: k * x**m, "k=1e-13 m=6.2"),
    "azbel": ("q", lambda x, b, T: exp(b * (x - T)), "b=0.095 T=105"),
    "de-moivre": ("mu", lambda x, w: 1 / (w - x), "w=104"),
    "gm-1-3": ("mu", gm, "a0=6e-4 b0=-11.5 b1=0.125 b2=-2e-4"),
    "anson": ("mu", gm, "a0=-0.0359 a1=0.01065 a2=-6.76e-4 a3=1.777e-5 a4=-2.12e-7 a5=9.67e-10"),
    "polynomial-survival-4": (
        "S",
        lambda x, **a: 1 + gm(x, **a),
        "a1=-2e-3 a2=5e-5 a3=-5e-7 a4=-6e-9",
    ),
    "kannisto": ("mu", beard, "a=3e-6 b=0.125"),
    "kannisto-makeham": ("mu", beard, "a=1e-5 b=0.11 c=5e-4"),
    "beard": ("mu", beard, "a=1e-5 b=0.11 k=1.3"),
    "beard-makeham": ("mu", beard, "a=1e-5 b=0.11 k=1.3 c=5e-4"),
    "gamma-gompertz": ("mu", gamma_gompertz, "a=1e-5 b=0.11 gamma=0.14"),
    "gamma-gompertz-makeham": ("mu", gamma_gompertz, "a=1e-5 b=0.11 gamma=0.14 c=5e-4"),
    "perks": (
        "mu",
        lambda x, a, b, c, d: (a + b * c**x) / (1 + d * c**x),
        "a=5e-4 b=1e-5 c=1.115 d=1.3e-5",
    ),
    "log-quadratic": ("mu", gm, "b0=-13 b1=0.165 b2=-4e-4"),
    "shifted-power": ("mu", lambda x, a, b, c: a * (x + c) ** -b, "a=0.012 b=1.3 c=0.25"),
    "opperman": (
        "mu",
        lambda x, a, b, c: a / sqrt(x) + b + c * sqrt(x),
        "a=0.012 b=-0.007 c=0.0013",
    ),
    "constant": ("mu", lambda x, a: a + 0 * x, "a=4e-4"),
    "inverse-weibull": ("S", inverse_weibull, "m=150 sigma=160"),
    "inverse-gompertz": ("S", inverse_gompertz, "m=100 sigma=50"),
    "log-normal": ("S", lambda x, m, sigma: lognorm.sf(x, sigma, 0, exp(m)), "m=4.4 sigma=0.25"),
    "log-logistic": ("S", lambda x, alpha, beta: fisk.sf(x, beta, 0, alpha), "alpha=80 beta=8"),
}
FORMULAS = {name: Formula(*entry[:2], values(entry[2])) for name, entry in _FORMULAS.items()}
