"""Reading a formula into its terms, as R does. Each factor of a term is an expression."""

import ast
import re
from collections.abc import Iterator
from functools import lru_cache, reduce
from typing import Any, NamedTuple, NoReturn

from ltrcsim.errors import InputError
from ltrcsim.expressions.columns import Columns
from ltrcsim.expressions.nodes import CONSTANTS
from ltrcsim.expressions.parsing import Parser
from ltrcsim.expressions.source import LONGEST, Source
from ltrcsim.support.words import quoted

MOST_TERMS = 2000
_AS_LEVELS = ("C", "factor", "as.factor")
_OPTIONS = {"bs": ("df", "degree", "knots"), "ns": ("df", "knots"), "offset": (), "strata": ()}
_OPTIONS |= dict.fromkeys(_AS_LEVELS, ())
_BY_PRECEDENCE = (("+", "-"), ("*", "/"), ("%in%",), (":",), ("^", "**"))
_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\*\*|%in%|.""", re.DOTALL)


class Factor(NamedTuple):
    """One part of a term. `function` is C, strata, offset, a kind of spline, or empty."""

    text: str
    code: str  # the expression inside the function
    columns: tuple[str, ...]
    function: str = ""
    options: tuple[tuple[str, Any], ...] = ()

    @property
    def is_a_column(self) -> bool:
        return self.code == f"`{self.columns[0]}`"


Term = frozenset[Factor]


class Formula(NamedTuple):
    terms: tuple[tuple[Factor, ...], ...]  # by their number of factors; strata and offsets too
    response: str | None

    @property
    def columns(self) -> list[str]:
        factors = sorted(self._factors, key=lambda factor: factor.function == "strata")
        return list(dict.fromkeys(name for factor in factors for name in factor.columns))

    @property
    def strata(self) -> set[str]:
        return self._inside("strata")

    @property
    def as_levels(self) -> set[str]:
        return self._inside("C")

    @property
    def _factors(self) -> list[Factor]:
        return [factor for term in self.terms for factor in term]

    def _inside(self, function: str) -> set[str]:
        return {name for f in self._factors if f.function == function for name in f.columns}


def read_formula(text: Any, key: str = "formula") -> Formula:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{key} must be text, such as 'treated + log(age)', not {text!r}.")
    if len(text) > LONGEST:
        raise InputError(f"{key} has {len(text):,} characters, and the limit is {LONGEST:,}.")
    return _parsed(text, key)


@lru_cache
def _parsed(text: str, key: str) -> Formula:
    reader = _Reader(text, key)
    try:
        return reader.formula()
    except RecursionError:
        reader.refuse("it is nested too deeply.")


def _parts(text: str, operators: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Split at the operators outside any brackets. Each part comes with the one before it."""
    depth, operator, part = 0, "", ""
    for token in _TOKEN.findall(text):
        depth += (token in "([") - (token in ")]")
        if depth == 0 and token in operators:
            yield operator, part.strip()
            operator, part = token, ""
        else:
            part += token
    yield operator, part.strip()


class _Reader:
    def __init__(self, text: str, key: str) -> None:
        self._text, self._key, self._seen = text, key, list[Factor]()

    def refuse(self, fault: str) -> NoReturn:
        raise InputError(f"The {self._key} {self._text[:200]!r} cannot be read: {fault}") from None

    def formula(self) -> Formula:
        *response, (_, right) = _parts(self._text, ("~",))
        if len(response) > 1:
            self.refuse("it has more than one ~.")
        terms = sorted(self._terms(right), key=len)
        for term in terms:
            kinds = [(f.function, len(f.columns) > 1) for f in term if len(term) > 1]
            if ("strata", True) in kinds or "offset" in dict(kinds):
                self.refuse("an offset, or strata of several columns, cannot be in an interaction.")
        if all(factor.function in ("strata", "offset") for term in terms for factor in term):
            self.refuse("it has no covariate.")
        in_order = tuple(tuple(sorted(term, key=self._seen.index)) for term in terms)
        return Formula(in_order, response[0][1].strip("`") or None if response else None)

    def _terms(self, text: str, level: int = 0) -> list[Term]:
        if level == len(_BY_PRECEDENCE):
            if text in ("0", "1"):  # there is no intercept to add or remove
                return []
            if text.startswith("(") and text.endswith(")"):
                return self._terms(text[1:-1])
            return [frozenset([self._factor(text)])]
        (_, first), *others = _parts(text, _BY_PRECEDENCE[level])
        terms = [] if level == 0 and others and not first else self._terms(first, level + 1)
        for operator, part in others:
            if operator in ("^", "**"):
                terms = self._power(terms, part)
            else:
                terms = self._combined(terms, operator, self._terms(part, level + 1))
        return terms

    def _power(self, terms: list[Term], exponent: str) -> list[Term]:
        if len(terms) == 1 or not exponent.isdecimal() or int(exponent) < 1:
            self.refuse("^ crosses terms, as in (a + b + c)^2. For a power, write I(x^2).")
        copies = [terms] * min(int(exponent), len(terms))
        return reduce(lambda so_far, more: self._combined(more, ":", so_far), copies)

    def _combined(self, left: list[Term], operator: str, right: list[Term]) -> list[Term]:
        if operator in ("*", ":") and len(left) * len(right) > 100 * MOST_TERMS:
            self.refuse(f"it expands to over {MOST_TERMS:,} terms.")
        match operator:
            case "+":
                terms = left + right
            case "-":
                terms = [term for term in left if term not in right]
            case "/":
                terms = left + [term.union(*left) for term in right]
            case "%in%":
                terms = [term.union(*right) for term in left]
            case _:
                terms = (left + right) * (operator == "*") + [a | b for a in left for b in right]
        if len(terms := list(dict.fromkeys(terms))) > MOST_TERMS:
            self.refuse(f"it expands to over {MOST_TERMS:,} terms.")
        return terms

    def _factor(self, text: str) -> Factor:
        if text in ("", "."):
            self.refuse("a term is missing. List the covariates, with + between them.")
        source = Source(f"The {self._key}'s term", text)
        tree, function = source.tree, source.name(source.tree)
        columns = tuple(name for name in source.variables(tree) if name not in CONSTANTS)
        if function is None or not (columns := columns or (function,) * isinstance(tree, ast.Name)):
            self.refuse(f"{text} is no covariate. Put arithmetic and comparisons inside I().")
        if isinstance(tree, ast.Call) and function in _OPTIONS:
            factor = self._special(source, tree, function, columns)
        else:
            factor = Factor(source.shown(tree), source.shown(tree, "`"), columns)
        self._seen.append(factor)
        return factor

    def _special(
        self, source: Source, call: ast.Call, function: str, columns: tuple[str, ...]
    ) -> Factor:
        text, known = source.shown(call), _OPTIONS[function]
        if not call.args or (len(call.args) > 1 and function != "strata"):
            self.refuse(f"{text} takes one covariate. Name any option, as in df=4.")
        named = {source.meaning[str(keyword.arg)][1]: keyword.value for keyword in call.keywords}
        if not set(named) <= set(known):
            self.refuse(f"{function} takes {quoted(known) or 'no options'}.")
        code = source.shown(call.args[0], "`")
        if function in ("strata", *_AS_LEVELS):
            if not all(isinstance(argument, ast.Name) for argument in call.args):
                self.refuse(f"{text} takes the name of a column.")
            return Factor(
                ", ".join(columns), code, columns, function if function == "strata" else "C"
            )
        parser, options = Parser(source, Columns({}, {})), []
        for name, value in named.items():
            numbers = tuple(float(parser.parse(part).value) for part in parser.listed(value))
            options.append((name, numbers if len(numbers) > 1 else numbers[0]))
        return Factor(text, code, columns, function, tuple(options))
