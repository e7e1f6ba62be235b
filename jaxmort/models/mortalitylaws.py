"""How the R package MortalityLaws, version 2.1.2, names and writes the same laws."""

from typing import NamedTuple


class Counterpart(NamedTuple):
    code: str
    parameters: str
    """Its parameters, each in terms of jaxmort's."""
    shifted: bool = False
    """Whether it counts age from 1 at the youngest age fitted."""
    note: str = ""


_HP = "A = A, B = B, C = C, D = D, E = E, F_ = F, G = G, H = H"
_MIXTURE = (
    "P1 = phi1, M1 = m1, sigma1 = sigma1, P2 = phi2, M2 = m2, sigma2 = sigma2, M3 = m3, "
    "sigma3 = sigma3"
)
_MODAL = "M = m, sigma = sigma"

COUNTERPARTS = {
    "siler": Counterpart("siler", "A = a1, B = b1, C = a2, D = a3, E = b3"),
    "thiele": Counterpart("thiele", "A = a1, B = b1, C = a2, D = b2, E = c, F_ = a3, G = b3"),
    "wittstein": Counterpart("wittstein", "A = A, B = B, M = M, N = N"),
    "heligman-pollard": Counterpart("HP", _HP),
    "heligman-pollard-2": Counterpart("HP2", _HP),
    "heligman-pollard-3": Counterpart("HP3", f"{_HP}, K = K"),
    "heligman-pollard-4": Counterpart("HP4", f"{_HP}, K = k"),
    "kostaki": Counterpart("kostaki", _HP.replace("E = E", "E1 = sqrt(E1), E2 = sqrt(E2)")),
    "rogers-planck": Counterpart(
        "rogersplanck",
        "A0 = a0, A1 = a1, A = b1, A2 = a2, B = -b2, C = c2, U = m2, A3 = a3, D = b3",
    ),
    "carriere": Counterpart(
        "carriere1", _MIXTURE, True, "It has no lam, and its hump reads sigma1 in place of sigma2."
    ),
    "carriere-2": Counterpart("carriere2", _MIXTURE, True, "It has no lam."),
    "gompertz": Counterpart("gompertz", "A = b, B = ln(c)", True),
    "gompertz-modal": Counterpart("gompertz0", _MODAL, True),
    "makeham": Counterpart("makeham", "A = b, B = ln(c), C = a", True),
    "makeham-modal": Counterpart("makeham0", f"{_MODAL}, C = lam", True),
    "weibull": Counterpart(
        "weibull", "M = ((m + 1) / k)^(1 / (m + 1)), sigma = ((m + 1) / k)^(1 / (m + 1)) / (m + 1)"
    ),
    "polynomial-2": Counterpart("quadratic", "A = a0, B = a1, C = a2", True),
    "kannisto": Counterpart("kannisto", "A = a, B = b", True),
    "kannisto-makeham": Counterpart("kannisto_makeham", "A = a, B = b, C = c", True),
    "beard": Counterpart("beard", "A = a, B = b, K = k", True),
    "beard-makeham": Counterpart("beard_makeham", "A = a, B = b, K = k, C = c", True),
    "gamma-gompertz": Counterpart("ggompertz", "A = a, B = b, G = gamma", True),
    "perks": Counterpart(
        "perks", "A = a, B = b, C = c, D = d", True, "Its denominator has a further term, B C^-x."
    ),
    "opperman": Counterpart("opperman", "A = a, B = -b, C = c", note="It puts x + 1 for x."),
    "inverse-weibull": Counterpart("invweibull", _MODAL, True),
    "inverse-gompertz": Counterpart("invgompertz", _MODAL, True),
}
