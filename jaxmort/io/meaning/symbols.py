"""One measure per series, where a symbol or a word can stand for several."""

import shlex
from collections import defaultdict

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io.log import Log, quoted
from jaxmort.io.meaning.series import Series
from jaxmort.io.options import MEASURE_ROLES, TABLE_ROLES, Options

RATES = ("mx", "qx", "lx")
_LONGEST_EXPECTANCY = 130


def measures_of(group: list[Series], options: Options, log: Log) -> dict[str, Series]:
    """Each role's series. Besides the measures, `px` and `Lx` are kept where they can serve."""
    roles: dict[str, list[Series]] = defaultdict(list)
    for one in group:
        roles[one.role if one.stated or len(one.role) > 1 else one.role.lower()].append(one)
    stated = {one.role: one for one in group if one.stated}
    if "n" in roles and "d" in roles and "l" in roles:  # commutation columns: D, N, M and a
        roles["m"] = [one for one in roles["m"] if one.role == "m"]
        roles.pop("a", None)
    roles["qx"] += roles.pop("q", [])
    roles["mx"] += roles.pop("m", [])
    roles["ax"] += roles.pop("a", [])
    _survivors(roles)
    _counts(roles, stated, options, log)
    if not any(roles[role] for role in (*RATES, "deaths")):
        roles["px"] += [one for one in roles["p"] if _largest(one) <= 1]
    else:
        roles.pop("px", None)
    wanted = set(options.values or (*MEASURE_ROLES, "px", "Lx"))
    if roles["deaths"] and not (roles["exposure"] or roles["at_risk"]):
        wanted.add("censored")
    wanted -= {role for role, name in options.columns.items() if not name}
    if stated.keys() & RATES:
        wanted = set(stated)
    elif "at_risk" in stated:
        wanted -= {"exposure"}
    chosen = {role for role, name in options.columns.items() if name} - stated.keys()
    if any(len(roles[role]) > 1 for role in chosen & wanted):
        return {}  # the user has chosen among another group's columns
    if not stated and not any(roles[role] for role in wanted - {"ax", "Lx", "censored"}):
        return {}
    return {
        role: stated.get(role) or _plainest(role, roles[role], log)
        for role in (*TABLE_ROLES, "px", "Lx")
        if role in stated or (role in wanted and roles[role])
    }


def _largest(one: Series) -> float:
    return float(np.fmax.reduce(one.values(), initial=-np.inf))


def _starts_at_radix(one: Series) -> bool:
    largest = _largest(one)
    return 0 < largest < np.inf and np.log10(largest) % 1 == 0


def _survivors(roles: dict[str, list[Series]]) -> None:
    """`lx` is survivors and `Lx` years lived, unless the file is written all in one case."""
    lower = [one for one in roles["l"] if one.role == "l"]
    upper = [one for one in roles["l"] if one.role == "L"]
    if len(lower) == 1 or roles["lx"]:
        roles["lx"] += lower
    else:
        alive = [one for one in roles["l"] + roles["s"] if _starts_at_radix(one)][:1]
        if not alive and roles["l"] and not any(roles[role] for role in ("qx", "mx", "deaths")):
            one = roles["l"][0]
            raise InputError(
                f"{one.block.place}: {quoted(one.name)} may be survivors (lx) or years lived (Lx). "
                f"If it is survivors, give --column lx={one.column + 1} (columns=)."
            )
        roles["lx"] = alive
    if roles["lx"] and roles["qx"]:
        roles["Lx"] = [one for one in upper + lower[1:] if one not in roles["lx"]][:1]


def _counts(
    roles: dict[str, list[Series]], stated: dict[str, Series], options: Options, log: Log
) -> None:
    """`Dx` and `Ex` are deaths and exposure, but a life table's `dx` and `ex` are neither."""
    dying = roles["deaths"] or [one for one in roles["d"] if one.role == "D"] or roles["d"]
    dying = dying or roles["dx"]
    is_life_table = bool(roles["lx"] or roles["t"])
    settled = bool(roles["exposure"] or roles["at_risk"]) or "exposure" in options.columns
    if not settled:
        for one in (one for one in roles["e"] if one.role == "E" or not is_life_table):
            spelt_so = one.role == "E" and "EX" not in one.name and dying and not is_life_table
            if _largest(one) > _LONGEST_EXPECTANCY or spelt_so:
                roles["exposure"].append(one)
            elif dying and not any(roles[role] for role in RATES):
                raise InputError(
                    f"{one.block.place}: {quoted(one.name)} may be exposure or life expectancy. "
                    f"Give --column exposure={one.column + 1} or --column exposure=none (columns=)."
                )
    if not settled and not roles["exposure"]:
        sized = [s for s in roles["n"] + roles["p"] if s.role.isupper() and len(s.name) > 1]
        people = roles["population"] or (sized if dying and not is_life_table else [])
        roles["exposure"] = [one for one in people if not 0 <= _largest(one) <= 1]
        for one in roles["exposure"][:1]:
            log.note(
                f"{quoted(one.block.foot(one.column) if one.role != 'population' else one.role)} "
                "is taken as central exposure, as a mid-year population is. For the number alive "
                "at the start of each class, give --column at_risk=NAME (columns=)."
            )
    counted = roles["exposure"] or roles["at_risk"]
    if counted and roles["lx"] and not roles["deaths"]:
        dying = [one for one in dying if one.role == "D"]
    if counted or not any(roles[role] for role in RATES):
        roles["deaths"] = dying
    elif "deaths" not in stated:
        roles["deaths"] = []


def _plainest(role: str, rivals: list[Series], log: Log) -> Series:
    """Of `deaths` and `deaths_cancer`, the first is meant. Of two equals, the user must choose."""
    if len(rivals) == 1:
        return rivals[0]
    bare = [one for one in rivals if not any(said.rest for said in one.said if said.role)]
    flag = f"--column {role}=NAME (columns=)"
    if len(bare) == 1:
        log.note(f"Of several columns, {quoted(bare[0].name)} is read as {role}; {flag} chooses.")
        return bare[0]
    if all(np.array_equal(one.values(), rivals[0].values(), equal_nan=True) for one in rivals):
        return rivals[0]
    names = " and ".join(f"{quoted(one.name)} (column {one.column + 1})" for one in rivals[:4])
    sheet = f" --sheet {shlex.quote(rivals[0].block.tab)}" if rivals[0].block.tab else ""
    raise InputError(
        f"{rivals[0].block.place}: {names} could each be {role}. Choose one, by name or number, "
        f"as in --column {role}={rivals[0].handle}{sheet} (columns=)."
    )
