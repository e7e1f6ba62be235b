"""What publishers call things. Patterns match `plain` text, and the first that fits wins."""

import re
import unicodedata
from functools import lru_cache

_SEX_WORDS = {
    "female": "females? wom[ae]n girls weiblich(es?)? frauen femmes? feminin mujer(es)? femmine "
    "donne mulheres feminino vrouwen kvinnor kvinder kvinner naiset kobiety fmle 여자 女 女性",
    "male": "males? m[ae]n boys mannlich(es?)? manner hommes? masculin hombres? varones maschi "
    "uomini homens masculino mannen maend menn miehet mezczyzni mle 남자 男 男性",
    "total": "totale? both pooled persons all combined unisex insgesamt zusammen gesamt "
    "ensemble ambos totaal totalt btsx 전체",
}
SEXES = {sex: re.compile(words.replace(" ", "|")) for sex, words in _SEX_WORDS.items()}
SEX_LETTERS = {"f": "female", "w": "female", "m": "male", "t": "total", "b": "total"}
SEX_PAIRS = ("mf", "mw", "mv", "mk", "hf", "hm")
"""The letters for men and for women that go together."""
BOTH_SEXES = re.compile(
    r"\b(both|all|ambos|deux|beide) (sexes|genders|sexos|geschlechter)\b|^males? and females?$"
)

# `other` is a column that is understood but not used. `population` is an exposure if numeric.
MEASURES = {
    "other": r"expectan|lifexp|esperan|erwartung|speranza|\blived\b|durchleb|pyliv|stationary"
    r"|기대여명|정지인구"
    r"|margin|\b(error|se|sd|ci|confidence|lower|upper|variance|adjusted|standardi[sz]ed|expected"
    r"|fitted|predicted|cumulative|log|ln|ratio|share|improvement|births?|fertility"
    r"|annuity(?!.* (table|mortality)))\b"
    r"(?<!live births)|^(percent(age)? )?of |\bdeaths percent$|\bstandard pop",
    "censored": r"^((n|no|num|number) )?(censored|censors?|withdrawn|withdrawals|lost)$",
    "at_risk": r"\binitial(ly)? expos|^(n|no|num|number|lives)? ?at ?risk$|^n ?risk$|^risk set$",
    "exposure": r"\bexpos(ures?|ed|ition)?\b|^(expo|pyrs?|py|pyears|etr)$|\b(person|life) ?years?\b"
    r"|\brisk ?time\b|\b(time|years) at risk\b",
    "px": r"prob\w* ?(of )?surv|survival prob|uberlebenswahrsch",
    "qx": r"prob\w* ?(of |de |di )?(dying|death|mortality|muerte|morte|deces)"
    r"|(death|mortality) prob"
    r"|sterbewahrsch|\bquotients?\b|sterftekans|dodsrisk|dodssann?synl|riesgo de muerte|사망확률",
    "mx": r"\b(deaths?|mortality|crude|central|specific) ?rates?\b|^rates?$|^as[dm]r$"
    r"|\b(taux|tasas?|tasso|taxa) d[ei] mortali|sterbe(rate|ziffer)",
    "lx": r"\bsurviv(ors|ing|ante?s)\b|number of lives|\b(left|number) alive|uberlebende"
    r"|supervivientes|sopravviventi|sobreviventes|kvarlevande|생존자|生存数",
    "dx": r"\b(number|people) ?dying",
    "deaths": r"\b(deaths?|dead|died|dths?|deces|gestorbene|sterbefalle|todesfalle|defunciones"
    r"|muertes|decessi|morti|obitos|overledenen|doda|dode|magec)\b|^n ?events?$|^events$",
    "population": r"\b(population|pop|popn|bevolkerung|einwohner|poblacion|popolazione"
    r"|populacao|bevolking|folkmangd|befolkning)\b",
}

AGE = re.compile(
    r"\b(ages?|agegrp|agegroup|alter|altersjahre?|altersgruppen?|edad|eta|idades?|leeftijd|alder"
    r"|wiek|ika|vek|연령별?|각세별|年齢)\b|^(x|x x n|lower|from|start|row column)$"
)
BOUND = re.compile(r"lower|from|start")
STATISTIC = re.compile(r"\b(mediana?|mean|average|medi[ao]|moyen|modal)\b")
DURATION = re.compile(r"\bdur(ations?|n)?\.? ?\d+", re.IGNORECASE)
ULTIMATE = re.compile(r"\bdur(ations?|n)?\.? ?\d+ ?(\+|and over)|\bult(imate)?\b", re.IGNORECASE)
FORCE = re.compile(r"(^| )(mu|\u03bc) ?x?( |$)|force of mortality|^hazard( rate)?$")
ELAPSED = re.compile(r"(time |census )?(in )?(day|week|hour)s?")
PLAIN_AGE = re.compile(r"(attained )?age( group| grp)?$|x$")
UNIT = re.compile(
    r"[-=:]*|[(\[].*|(in )?((year|month|week|day|hour|person)s|no\.|number|count|n)", re.IGNORECASE
)
CODE = re.compile(r"\b(code|id|key|order|iso\d?)\b")
REMARKS = re.compile(r"(foot ?)?notes?|comments?|remarks?|(obs )?flags?|symbol|obs status")
FOOTER = re.compile(r"(sources?|notes?|quelle|fuente|last|generated|exported|printed|page)\b")
VALUES = {"value", "values", "obs value", "val", "numeric", "fact value numeric", "count", "number"}
VALUES |= {"wert", "valeur", "valor", "anzahl", "data value", "estimate"}
INDICATORS = {"indicator", "element", "measure", "variable", "indic de", "function", "statistic"}
INDICATORS |= {"measure name", "indicator name"}
TOTALS = {"total", "grand total", "subtotal", "sum"}
CLASS_COLUMNS = {
    "width": re.compile(r"^(age )?(grp |group |class )?(width|span|int|length)$|^age interval$"),
    "upper": re.compile(r"^(age )?(upper|to|end|max|high)( age)?$"),
    "open": re.compile(r"^open( interval)?$"),
}
SEX_KEY = re.compile(r"(sex|gender|geschlecht|sexe|sexo|sesso|geslacht|kon|kjonn)( name| label)?")
YEAR_KEY = re.compile(
    r"(calendar )?(years?|yr)( id)?|time( period)?|ref date|reference period"
    r"|jahr|annee|ano|anno|jaar|ar|periodo"
)
OTHER_KEY = re.compile(
    r"(population|pop name|country|location|region|state|county|province|area|geo|entity|cntry"
    r"|cohort|period|birth year|group|cause|smoker|table|curve|model"
    r"|issue age|ethnicity|variant)( name)?"
    r"|(single )?race( \d+)?"
)
TOTAL_AGE = re.compile(
    r"((grand|sub|column|row) ?)?totale?s?( .*)?|all( ages?| years)?|sum|overall|insgesamt"
    r"|age standardi[sz]ed|zusammen|gesamt"
    r"|ensemble|tous ages|todas las edades|totaal|totalt|tot|i alt"
)
UNKNOWN_AGE = re.compile(
    r"(age )?(not (stated|known|specified|reported)|unknown|unspecified|unk|ns)( age)?"
    r"|(alter )?unbekannt|inconnu|no consta"
)

LIVES = {
    "entry": r"(age (at )?)?(entry|enter|start|tstart|t0|truncation)( age| time)?|age in"
    r"|age (at )?(baseline|enroll?ment|recruitment|inclusion)|(baseline|enroll?ment) age",
    "exit": r"(age (at )?)?(exit|stop|tstop|end)( age| time)?|age (at )?death|death age|age out"
    r"|life ?(time|span)s?( \w+)?",
    "duration": r"duration|futime|follow ?up( time)?|(duration|follow ?up) (in )?\w+s",
    "time": r"(survival |surv |failure )?times?( (in )?\w+s)?|t|hours|days|weeks|months|years",
    "died": r"died|dead|death|event|status|delta|observed|failed|fustat|deceased|vital status"
    r"|muerto|fallecido|decede|verstorben",
    "censored": r"(is )?censored",
    "doubtful": r"cens|censor|censoring",
    "lower": r"lower|left",
    "upper": r"((age|exit|time) )?(upper|right)( age| bound)?",
    "weight": r"weights?|freq|frequency|count",
    "number": r"n|num|number|counts|(n |number of )?(lives|animals|individuals)",
}
DIED = {"1", "true", "t", "yes", "y", "dead", "died", "death", "deceased", "wahr", "vrai"}
SURVIVED = {"0", "false", "f", "no", "n", "alive", "censored", "living", "falsch", "faux"}

_FOLDED = str.maketrans({"ø": "o", "æ": "ae", "ł": "l"})


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    bare = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", "".join(bare))


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower-case words without accents or punctuation: `AgeGrp_Start` is `age grp start`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unaccented(text[:400]))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold().translate(_FOLDED)))
