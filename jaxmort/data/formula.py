"""Formulas, checked. formulaic runs a factor such as `log(x)` as Python, so only arithmetic on
columns and a few named functions get that far."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches

from jaxmort.errors import InputError

FUNCTIONS = (
    *("C", "I", "log", "log2", "log10", "exp", "sqrt", "abs"),
    *("center", "scale", "poly", "bs", "cr", "contr.treatment", "np.log", "np.exp", "np.sqrt"),
)
_LONGEST = 2000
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


def variables_in(formula: str, known: Collection[str]) -> list[str]:
    """The columns that it reads. It is safe to evaluate only if this returns."""
    from formulaic import Formula, SimpleFormula

    if len(formula) > _LONGEST or re.search(r"(\*\*|\^)[\s(]*([5-9]|\d\d)", formula):
        raise InputError("The formula is too long, or has a power above 4. Simplify it.")
    try:
        parsed = Formula(formula)
    except Exception as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"'{formula}' is not a formula ({reason}). Write, say, sex + age."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"'{formula}' has several parts. Give only the right side: sex + age.")
    names: list[str] = []
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += _columns_in_code(factor.expr)
    for name in (name for name in names if name not in known):
        close = [each for each in known if each.lower() == name.lower()]
        close = close or get_close_matches(name, known, n=1)
        raise InputError(
            f"The formula names '{name}', which is no key or spare column of the data. "
            + (f"Did you mean '{close[0]}'? " if close else "")
            + f"They have: {', '.join(known) or 'none'}."
        )
    return list(dict.fromkeys(names))


def _columns_in_code(code: str) -> list[str]:
    refusal = InputError(
        f"'{code}' is not allowed in a formula. Use columns, numbers, arithmetic, comparisons and "
        f"{', '.join(FUNCTIONS)}. Put a name with a dot or a space in `backticks`."
    )
    # With no quote inside either kind of quoting, Python and formulaic cut the text alike.
    quoting = r"`[\w .-]+`|'[^`'\"\\\n]*'|\"[^`'\"\\\n]*\""
    if re.search(r"[`'\"\\#\n]", re.sub(quoting, "", code)):
        raise refusal
    quoted = {f"_{n}_": name for n, name in enumerate(re.findall("`(.+?)`", code))}
    aliases = iter(quoted)

    def columns(node: ast.AST) -> Iterator[str]:
        match node:
            case ast.Name(id=name):
                yield quoted.get(name, name)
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
        return list(
            columns(ast.parse(re.sub("`.+?`", lambda _: next(aliases), code), mode="eval").body)
        )
    except (SyntaxError, RecursionError):
        raise refusal from None


def _is_text(*nodes: ast.AST) -> bool:
    return any(
        isinstance(node, ast.List | ast.Tuple)
        or (isinstance(node, ast.Constant) and not isinstance(node.value, int | float))
        for node in nodes
    )
