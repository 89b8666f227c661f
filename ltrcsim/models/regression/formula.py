"""Reading a formula into plain data. formulaic expands its terms, and nothing is ever run.

An expression is a number, a column's name, or a list of an operation and its operands.
"""

import ast
import re
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.support.words import quoted

LONGEST, MOST_TERMS = 2000, 2000
OPERATIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt", "abs")},
    **{"Add": np.add, "Sub": np.subtract, "Mult": np.multiply, "Div": np.divide, "Pow": np.power},
    **{"USub": np.negative, "Eq": np.equal, "NotEq": np.not_equal},
    **{"Lt": np.less, "LtE": np.less_equal, "Gt": np.greater, "GtE": np.greater_equal},
}
_FUNCTIONS = ("I", "log", "log2", "log10", "exp", "sqrt", "abs")
_OF_COLUMNS = ("C", "factor", "strata")
_SPLINE_OPTIONS = {"bs": ("df", "degree", "knots"), "ns": ("df", "knots")}
_TOKEN = re.compile(
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|`(?P<quoted>[^`]+)`"
    r"|(?P<name>[^\W\d][\w.]*+)(?P<is_called>\s*(?:\(|=(?!=)))?"
)
_PLACEHOLDER = re.compile(r"\b_(\d+)_\b")


class Factor(NamedTuple):
    """One part of a term. `function` is C, a kind of spline, or empty."""

    text: str
    expression: Any
    function: str = ""
    options: tuple[tuple[str, Any], ...] = ()


class Formula(NamedTuple):
    terms: tuple[tuple[Factor, ...], ...]
    strata: tuple[str, ...]
    response: str | None

    @property
    def columns(self) -> list[str]:
        used = [name for term in self.terms for f in term for name in columns_in(f.expression)]
        return list(dict.fromkeys([*used, *self.strata]))

    @property
    def as_levels(self) -> set[str]:
        return {f.expression for term in self.terms for f in term if f.function == "C"}


def columns_in(expression: Any) -> Iterator[str]:
    if isinstance(expression, str):
        yield expression
    elif isinstance(expression, list):
        for operand in expression[1:]:
            yield from columns_in(operand)


def read_formula(text: Any, key: str = "formula") -> Formula:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{key} must be text, such as 'treated + log(age)', not {text!r}.")
    if len(text) > LONGEST:
        raise InputError(f"{key} has {len(text):,} characters, and the limit is {LONGEST:,}.")
    return _parsed(text, key)


@lru_cache
def _parsed(text: str, key: str) -> Formula:
    from formulaic.errors import FormulaicError

    reader = _Reader(text, key)
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader.formula()
    except InputError:
        raise
    except (MemoryError, RecursionError, OverflowError):
        reader.refuse("it is nested too deeply, or holds too large a number.")
    except (FormulaicError, SyntaxError, LookupError, TypeError, ValueError, AttributeError):
        reader.refuse("is a + or a bracket missing? A name with spaces goes in `backticks`.")


class _Reader:
    """The parsers see a placeholder for each column, so that any name will do."""

    def __init__(self, text: str, key: str) -> None:
        self._text, self._key, self._columns = text, key, list[str]()
        self._code = _TOKEN.sub(self._placeholder, text).replace("^", "**")

    def refuse(self, fault: str) -> NoReturn:
        raise InputError(f"The {self._key} {self._text[:200]!r} cannot be read: {fault}") from None

    def formula(self) -> Formula:
        import formulaic

        self._size(formulaic.parser.DefaultFormulaParser().get_ast(self._code))
        parsed: Any = formulaic.Formula(self._code)
        response = None
        if hasattr(parsed, "lhs"):
            response, parsed = self._shown(str(parsed.lhs)), parsed.rhs
        terms, strata = [], list[str]()
        for term in (term for term in parsed if str(term) != "1"):
            factors = tuple(self._factor(ast.parse(f.expr, mode="eval").body) for f in term.factors)
            if not any(factor.function == "strata" for factor in factors):
                terms.append(factors)
            elif len(factors) == 1:
                strata += factors[0].expression[1:]
            else:
                self.refuse("strata() cannot be part of an interaction.")
        if not terms:
            self.refuse("it has no covariate.")
        return Formula(tuple(terms), tuple(dict.fromkeys(strata)), response)

    def _placeholder(self, token: re.Match[str]) -> str:
        name = token["quoted"] or token["name"]
        if name is None or token["is_called"]:
            return token[0]
        if name not in self._columns:
            self._columns.append(name)
        return f"_{self._columns.index(name)}_"

    def _shown(self, code: str) -> str:
        return _PLACEHOLDER.sub(lambda found: self._columns[int(found[1])], code)

    def _size(self, node: Any) -> int:
        """At most how many terms a part of the formula expands to."""
        if not hasattr(node, "operator"):
            return 1
        symbol, sizes = node.operator.symbol, [self._size(part) for part in node.args]
        if symbol in ("|", "."):
            self.refuse(f"{symbol!r} is not allowed. List the covariates.")
        if symbol == "**" and sizes[0] == 1:
            self.refuse("^ crosses terms. For a power, write I(x^2).")
        size = sum(sizes)
        if symbol == "**":
            size = sizes[0] ** min(int(str(node.args[1])), 20)
        elif symbol in ("*", ":"):
            size = sizes[0] * sizes[1] + size * (symbol == "*")
        if size > MOST_TERMS:
            self.refuse(f"it may expand to over {MOST_TERMS:,} terms.")
        return size

    def _factor(self, node: ast.expr) -> Factor:
        text = self._shown(ast.unparse(node).replace(" ** ", "^"))
        function = getattr(getattr(node, "func", None), "id", "")
        if not isinstance(node, ast.Call) or function not in (*_OF_COLUMNS, *_SPLINE_OPTIONS):
            expression = self._expression(node)
            if not list(columns_in(expression)):
                self.refuse(f"{text} is no covariate.")
            return Factor(text, expression)
        arguments = [self._expression(argument) for argument in node.args]
        known = _SPLINE_OPTIONS.get(function, ())
        if not arguments or (len(arguments) > 1 and function != "strata"):
            self.refuse(f"{text} takes one covariate. Name any option, as in df=4.")
        if any(keyword.arg not in known for keyword in node.keywords):
            self.refuse(f"{function} takes {quoted(known) or 'no options'}.")
        if function in _SPLINE_OPTIONS:
            options = tuple((str(k.arg), self._numbers(k.value)) for k in node.keywords)
            return Factor(text, arguments[0], function, options)
        if not all(isinstance(argument, str) for argument in arguments):
            self.refuse(f"{text} takes the name of a column.")
        if function == "strata":
            return Factor(text, [function, *arguments], function)
        return Factor(arguments[0], arguments[0], "C")

    def _numbers(self, node: ast.expr) -> Any:
        """A number, or several in [...] or in R's c(...)."""
        match node:
            case ast.List(elts=parts) | ast.Call(func=ast.Name(id="c"), args=parts):
                return tuple(float(ast.literal_eval(part)) for part in parts)
        return float(ast.literal_eval(node))

    def _expression(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value)
            case ast.Name(id=name) if _PLACEHOLDER.fullmatch(name):
                return self._shown(name)
            case ast.Call(func=ast.Name(id=name), args=[one], keywords=[]) if name in _FUNCTIONS:
                return [name, self._expression(one)]
            case ast.UnaryOp(op=ast.USub(), operand=one):
                return ["USub", self._expression(one)]
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                if (name := type(op).__name__) in OPERATIONS:
                    return [name, self._expression(left), self._expression(right)]
        allowed = quoted([*_FUNCTIONS, "C", *_SPLINE_OPTIONS, "strata"], 20)
        self.refuse(
            f"{self._shown(ast.unparse(node))} is not allowed. A formula has arithmetic, "
            f"comparisons of numbers, and the functions {allowed}."
        )
