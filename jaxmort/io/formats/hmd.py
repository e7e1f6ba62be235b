"""What is peculiar to the Human Mortality Database and the national databases modelled on it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import NamedTuple

from jaxmort.errors import InputError
from jaxmort.io.formats.files import Document, on_disk, stem_of
from jaxmort.io.labels.headings import sex_of_label
from jaxmort.io.log import Log, NoTableError
from jaxmort.io.sheets import Block

_NAME = re.compile(
    r"(?:(?P<code>\w+?)[._])?(?P<product>c?deaths|c?exposures|c?mx|[fmb]lt(?:per|coh)|e0(?:per|coh)"
    r"|population5?|births)(?:_(?P<grid>\d+x\d+|lexis))?(?![a-z0-9_])",
    re.IGNORECASE,
)
_TITLE = re.compile(
    r"(?P<population>.+?)\W*,\s*(?P<product>deaths|exposures?(?: to risk)?|death rates|life tables?"
    r"|population size|births|life expectancy[a-z ]*?)\s*"
    r"\((?P<detail>[^)]*(?:\dx\d|period|cohort|lexis|year|abridged)[^)]*)\)\W*(?P<sex>[a-z]+)?",
    re.IGNORECASE,
)
_MEASURES = {"deaths": "deaths", "exposure": "exposure", "death rates": "mx", "mx": "mx"}
_SEXES = {"flt": "female", "mlt": "male", "blt": "total"}
_SIDE_FOLDERS = ("inputdb", "checks", "docs", "public")
_RANKS = {"deaths": 0, "exposures": 0, "ltper": 1, "mx": 2, "ltcoh": 3, "cmx": 4, "cexposures": 4}
_GIVES = {0: {"deaths", "exposure"}, 2: {"mx"}, 4: {"mx", "exposure"}}


class Facts(NamedTuple):
    """What a file's title and name say."""

    population: str
    product: str
    is_cohort: bool
    sex: str

    @property
    def measure(self) -> str:
        return _MEASURES.get(self.product, "")


def _named(name: str) -> re.Match[str] | None:
    match = _NAME.match(PurePath(name).name)
    # `deaths.csv` is anyone's file; `Deaths_1x1.txt` and `SWE.Births.txt` are not.
    return match if match and (match["grid"] or f"{match['code']}.".upper() in name) else None


def facts_of(name: str, titles: list[str]) -> Facts | None:
    named = _named(name)
    title = next(filter(None, (_TITLE.match(text[:300]) for text in titles[:3])), None)
    if not title and not (named and named["grid"]):
        return None
    filed = named["product"].lower() if named else ""
    code = (named and named["code"]) or ""
    if title:
        product, detail = title["product"].lower(), title["detail"].lower()
        code = code if code == code.upper() else ""
    else:
        product, detail = filed.removeprefix("c"), named["grid"] if named else ""
    return Facts(
        code or (title["population"].strip('" ') if title else ""),
        "lexis" if "lexis" in detail else re.sub("exposure.*", "exposure", product),
        "cohort" in detail or filed.startswith("c") or filed.endswith("coh"),
        (title and sex_of_label(title["sex"] or "")) or _SEXES.get(filed[:3], ""),
    )


def describe(block: Block, facts: Facts, log: Log) -> None:
    """Tell the block what its title and its file's name say."""
    product = facts.product
    if product.startswith(("population", "births", "life expectancy", "e0", "lexis")):
        held = "Lexis triangles" if product == "lexis" else product
        raise NoTableError(
            f"{block.file} holds {held}, but no deaths with exposure and no rates by age. Use "
            "the files Deaths_1x1 and Exposures_1x1 (or 5x1), or a life table."
        )
    block.measure = facts.measure
    if not any(block.matches(name) for name in ("popname", "population")):
        block.keys["population"] = facts.population
    block.keys["sex"] = facts.sex
    if facts.is_cohort:
        log.note("In the cohort tables, the key 'year' is the year of birth.")


def lacks_partner(facts: Facts, others: Iterable[Facts]) -> bool:
    """Deaths need exposures, and exposures need deaths or rates."""
    own = (facts.population, facts.is_cohort)
    measures = {one.measure for one in others if (one.population, one.is_cohort) == own}
    needs = {"deaths": {"exposure"}, "exposure": {"deaths", "mx"}}.get(facts.measure)
    return bool(needs and not needs & measures)


def partner_of(document: Document, facts: Facts) -> Document:
    """The exposures of a file of deaths, or the reverse: beside it, or in the matching folder."""
    own, other = ("death", "exposure") if facts.measure == "deaths" else ("exposure", "death")
    wanted = Path(
        _swapped(document.name, own, "mx" if facts.is_cohort and own != "death" else other)
    )
    path = document.path
    if path and str(path) == document.name:
        for folder in (path.parent, wanted.parent):
            beside = sorted(folder.iterdir()) if folder.is_dir() else []
            found = [p for p in beside if _base(p.name) == _base(wanted.name) and p != path]
            if found := [p for p in found if p.is_file() and p.name != path.name]:
                return on_disk(min(found, key=lambda p: p.name != wanted.name))
    remedy = "Give both files."
    if wanted.name != PurePath(document.name).name:
        remedy = f"Put {wanted.name} beside it, or give both files."
    raise InputError(f"{document.name} has {own}s, but its {other}s are missing. {remedy}")


def _swapped(name: str, own: str, other: str) -> str:
    def same_case(match: re.Match[str]) -> str:
        word = other + match[1] * (other != "mx")
        return word.upper() if match[0].isupper() else word.title() if match[0].istitle() else word

    return re.sub(f"{own}(s?)", same_case, name, flags=re.IGNORECASE)


def _base(name: str) -> str:
    """A file's name without its extensions, or the `(1)` that a browser adds."""
    return re.sub(r" ?\(\d+\)$", "", stem_of(name)).lower()


def best_products(documents: list[Document], values: tuple[str, ...], log: Log) -> list[Document]:
    """A download holds the same data in many forms: keep each population's most detailed."""
    ranks: dict[str, dict[str, tuple[int, int, int]]] = defaultdict(dict)
    for document in documents:
        if named := _named(document.name):
            product = re.sub(r"^[fmb](?=lt)", "", named["product"].lower())
            rank = _RANKS.get(product, 9)
            if rank < 9 and not _GIVES.get(rank, {"mx", "qx", "lx", "ax"}) >= set(values):
                rank = 9
            ages, _, years = (named["grid"] or "").lower().partition("x")
            fine = ages.isdecimal()
            population = named["code"] or str(PurePath(document.name).parent)
            ranks[population][document.name] = (rank, int(years), int(ages)) if fine else (9, 0, 0)
    downloads = {PurePath(name).parent.parent for own in ranks.values() for name in own}
    for document in documents:
        folder = PurePath(document.name).parent
        if folder.name.lower() in _SIDE_FOLDERS and folder.parent in downloads:
            log.skipped[document.name] = "it holds the database's own inputs or notes"
    for own in ranks.values():
        forms = list(own.values())
        paired = [form for form in forms if form[0] > 0 or forms.count(form) > 1]
        best = min([form for form in paired if form[0] < 9] or forms)
        chosen = next(name for name, form in own.items() if form == best)
        for name in (name for name, form in own.items() if form != best):
            log.skipped[name] = f"{PurePath(chosen).name} is read instead"
    return [document for document in documents if document.name not in log.skipped]
