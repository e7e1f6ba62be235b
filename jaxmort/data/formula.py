"""Formulas, checked. formulaic runs a factor such as `log(x)` as Python, so only arithmetic on
columns and a few named functions get that far."""

import ast
import keyword
import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from jaxmort.errors import InputError

FUNCTIONS = (
    *("C", "I", "log", "log2", "log10", "exp", "sqrt", "abs"),
    *("center", "scale", "poly", "bs", "cr", "contr.treatment", "np.log", "np.exp", "np.sqrt"),
)
_LONGEST = 2000
_MANY_TERMS = re.compile(r"(\*\*|\^)[\s(]*([5-9]|\d\d)|(\*[^+*]+){9}")
_TEXT = r"'[^`'\"\\\n]*'|\"[^`'\"\\\n]*\""
_NAME = re.compile(rf"{_TEXT}|`(?P<quoted>[^`]+)`|(?<![\w.%])(?P<bare>[^\W\d][\w.]*+)(?!\s*\()")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)


def formulas_of(covariates: object) -> dict[str, str]:
    """By what each acts on. Text is for the hazard, or has parts such as `sex; c ~ sex`."""
    if isinstance(covariates, str):
        pairs = [part.rpartition("~")[::2] for part in covariates.split(";")]
    elif isinstance(covariates, Mapping):
        pairs = list(covariates.items())
    else:
        pairs = [("", covariates)]  # type: ignore[list-item]
    if not pairs or not all(isinstance(text, str) for pair in pairs for text in pair):
        raise InputError(
            f"covariates is {covariates!r}. Give a formula such as 'sex + age', or one for each "
            "thing that they act on: {'hazard': 'sex', 'c': 'sex'}."
        )
    formulas = {target.strip() or "hazard": text.strip() or "1" for target, text in pairs}
    if len(formulas) < len(pairs):
        raise InputError(f"Two formulas in {covariates!r} act on the same thing. Join them by +.")
    return formulas


def written(formulas: Mapping[str, str]) -> str:
    return "; ".join(text if on == "hazard" else f"{on} ~ {text}" for on, text in formulas.items())


class Factor(NamedTuple):
    """A column, or a function of columns, in a term."""

    columns: tuple[str, ...]
    code: ast.expr | None = None

    def calls(self, *functions: str) -> Iterator[ast.Call]:
        nodes = ast.walk(self.code) if self.code else ()
        return (n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) in functions)


class Checked(NamedTuple):
    """A formula that is safe to evaluate, on the columns under their aliases."""

    text: str
    names: dict[str, str]
    """Each alias's column. A name that Python can take is its own alias."""
    terms: list[list[Factor]]

    @classmethod
    def of(cls, formula: str, known: Collection[str]) -> "Checked":
        if len(formula) > _LONGEST or _MANY_TERMS.search(formula):
            raise InputError(
                "The formula is too long, or has a power above 4 or a product of over nine "
                "factors. Simplify it."
            )
        text, aliases = _with_aliases(formula, known)
        terms = _terms(text, formula)
        read = (alias for term in terms for factor in term for alias in factor.columns)
        names = {alias: aliases.get(alias, alias) for alias in read}
        for name in (name for name in names.values() if name not in known):
            close = [each for each in known if each.lower() == name.lower()]
            close = close or get_close_matches(name, known, n=1)
            raise InputError(
                f"The covariate '{name}' is no key or spare column of the data. "
                + (f"Did you mean '{close[0]}'? " if close else "")
                + f"They have: {', '.join(known) or 'none'}."
            )
        return cls(text, names, terms)

    @property
    def made_factors(self) -> set[str]:
        """The aliases of the columns that `C` takes."""
        factors = (factor for term in self.terms for factor in term if any(factor.calls("C")))
        return {alias for factor in factors for alias in factor.columns}

    def shown(self, label: str) -> str:
        """A term's or coefficient's label with the columns' own names."""

        def own(found: re.Match[str]) -> str:
            name, before = self.names.get(found[0], found[0]), label[: found.start()]
            in_function = before.count("(") > before.count(")")
            return f"`{name}`" if in_function and name != found[0] else name

        return re.sub(r"\w+", own, label)


def variables_in(formula: str, known: Collection[str]) -> list[str]:
    """The columns that it reads."""
    return list(Checked.of(formula, known).names.values())


def _with_aliases(formula: str, known: Collection[str]) -> tuple[str, dict[str, str]]:
    """formulaic's own aliases would make one name of `a b` and `a.b`."""
    aliases: dict[str, str] = {}
    stem = "column_"
    while stem in formula:
        stem += "_"

    def aliased(found: re.Match[str]) -> str:
        name = found["quoted"] or found["bare"]
        if not found["quoted"] and name not in known:
            return found[0]
        reserved = keyword.iskeyword(name) or name in FUNCTIONS
        if name.isascii() and name.isidentifier() and not reserved:
            return name
        is_argument = re.match(r"\s*=[^=]", formula[found.end() :])
        return name if is_argument else aliases.setdefault(name, f"{stem}{len(aliases)}")

    return _NAME.sub(aliased, formula), {alias: name for name, alias in aliases.items()}


def _terms(text: str, formula: str) -> list[list[Factor]]:
    from formulaic import Formula, SimpleFormula

    try:
        parsed = Formula(text)
    except Exception as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"'{formula}' is not a formula ({reason}). Write, say, sex + age."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"'{formula}' has several parts. Give only the right side: sex + age.")
    return [
        [
            Factor((each.expr,)) if each.eval_method.value == "lookup" else _of_code(each.expr)
            for each in term.factors
            if each.eval_method.value != "literal"
        ]
        for term in parsed
    ]


def _of_code(code: str) -> Factor:
    refusal = InputError(
        f"'{code}' is not allowed in a formula. Use columns, numbers, arithmetic, comparisons and "
        f"{', '.join(FUNCTIONS)}. Put a name with a space in `backticks`."
    )
    # With no quote inside a text, Python and formulaic cut the code alike.
    if re.search(r"[`'\"\\#\n]", re.sub(_TEXT, "", code)):
        raise refusal

    def columns(node: ast.AST) -> Iterator[str]:
        match node:
            case ast.Name(id=name):
                yield name
            case ast.Constant():
                pass
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                yield from columns(inner)
            case ast.List(elts=parts) | ast.Tuple(elts=parts):
                yield from (name for part in parts for name in columns(part))
            case ast.Compare(left=left, comparators=parts):
                yield from (name for part in (left, *parts) for name in columns(part))
            case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _ARITHMETIC):
                # Without a column, or on text, it could only fill the memory.
                if not (found := [*columns(left), *columns(right)]) or _is_text(left, right):
                    raise refusal
                yield from found
            case ast.Call(func=function, args=parts, keywords=named):
                if ast.unparse(function) not in FUNCTIONS or not all(each.arg for each in named):
                    raise refusal
                values = (*parts, *(each.value for each in named))
                yield from (name for part in values for name in columns(part))
            case _:
                raise refusal

    try:
        tree = ast.parse(code, mode="eval").body
        return Factor(tuple(columns(tree)), tree)
    except (SyntaxError, RecursionError):
        raise refusal from None


def _is_text(*nodes: ast.AST) -> bool:
    return any(
        isinstance(node, ast.List | ast.Tuple)
        or (isinstance(node, ast.Constant) and not isinstance(node.value, int | float))
        for node in nodes
    )
