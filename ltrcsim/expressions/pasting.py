"""Put values into an expression, a formula or R code, so that each stays one value.

Pasted as text, a value's operators meet their neighbours: 2 * x + z is not 2 * (x + z), and -2^2 is
not (-2)^2. A value gets brackets where a neighbour holds more tightly than its own loosest
operator. Elsewhere the text stays as it is, since stored trials are keyed by it.
"""

import re
from collections.abc import Sequence
from enum import IntEnum


class Hold(IntEnum):
    """How tightly an operator holds its operands, in R's order."""

    NONE = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    SPECIAL = 7  # R's %% and its like
    COLON = 8
    SIGN = 9
    POWER = 10
    WHOLE = 11  # a name, a number, a call, or anything in brackets


_HOLDS = {
    **dict.fromkeys(("or", "|", "||"), Hold.OR),
    **dict.fromkeys(("and", "&", "&&"), Hold.AND),
    **dict.fromkeys(("not", "!"), Hold.NOT),
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), Hold.COMPARISON),
    **dict.fromkeys(("+", "-"), Hold.SUM),
    **dict.fromkeys(("*", "/"), Hold.PRODUCT),
    **dict.fromkeys(("^", "**"), Hold.POWER),
    ":": Hold.COLON,
}
_ASSOCIATIVE = ("or", "|", "||", "and", "&", "&&", "+", "*")
_PREFIXES = {"-": Hold.SIGN, "not": Hold.NOT, "!": Hold.NOT}
_SEPARATORS = (",", ";", "~", "=", "<-", "<<-", "->")
_OPENING = ("(", "[", "{")
_CLOSING = (")", "]", "}")
_COMMENT_OR_QUOTATION = r"""\#.*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
_TOKEN = re.compile(
    _COMMENT_OR_QUOTATION
    + r"|(?:\d+\.?\d*|\.\d+)[eE][-+]?\d+|[\w.]+"
    + r"|%[^%\s]*%|<<-|<-|->|:::?|\*\*|[<>=!]=|&&|\|\||\S"
)
_IN_A_FORMULA = re.compile(r"~(?!/)|[*^] ?_|_ ?[*^] ?[\w(]")  # _ stands for the value
_PART_OF_A_WORD = re.compile(r"[\w.]")


def pasted(texts: Sequence[str], values: Sequence[str]) -> str:
    """Join the texts, with one value between each two of them."""
    code = texts[0]
    for k, value in enumerate(values):
        later = zip(values[k + 1 :], texts[k + 2 :], strict=True)
        after = texts[k + 1] + "".join(other + text for other, text in later)
        if _needs_brackets(code, value, after):
            value = f"({value})"
        code += value + texts[k + 1]
    return code


def _needs_brackets(before: str, value: str, after: str) -> bool:
    # In 1e${k}^2 or x${k}, the value is only a piece of a word.
    if _PART_OF_A_WORD.match(before[-1:]) or _PART_OF_A_WORD.match(after):
        return False
    for quoted in re.finditer(_COMMENT_OR_QUOTATION, f"{before}_{after}"):
        if quoted.start() < len(before) < quoted.end():
            # A level's name and a path stay as they are. R code may also quote a formula.
            if not (_IN_A_FORMULA.search(quoted[0]) or " + " in value):
                return False
            before = before[quoted.start() + 1 :]
            break

    loosest = _loosest_operator(value)
    if loosest is None:
        return False
    if before.endswith("<") and value.startswith("-"):
        return True  # R would read x<-2 as an assignment
    next_token = "".join(_tokens(after)[:1])
    return loosest < _held_from_left(_tokens(before)) or loosest < _hold(next_token)


def _tokens(code: str) -> list[str]:
    return [token for token in _TOKEN.findall(code) if not token.startswith("#")]


def _hold(token: str) -> int:
    """The loosest operator that an operand may have, and stay whole beside this token."""
    if token in ("[", "$"):
        return Hold.WHOLE
    if token.startswith("%"):
        return Hold.SPECIAL
    hold = _HOLDS.get(token, Hold.NONE)
    # (a^b)^c is not a^b^c, and (a < b) < c is not a < b < c.
    return hold + 1 if hold in (Hold.POWER, Hold.COMPARISON) else hold


def _held_from_left(tokens: list[str]) -> int:
    """As `_hold`, for the operand that follows these tokens."""
    last = tokens[-1] if tokens else ""
    if last in ("[", "$") or not _is_operator(last):
        return Hold.NONE
    earlier = tokens[-2] if len(tokens) > 1 else "("
    starts_an_operand = _is_operator(earlier) or earlier in _OPENING + _SEPARATORS
    if last in ("^", "**") or (last in ("+", "-") and starts_an_operand):
        return Hold.SIGN  # 2^-x and --x need no brackets
    if last in _ASSOCIATIVE or last in ("not", "!") or _HOLDS.get(last) == Hold.COMPARISON:
        return _hold(last)
    return _hold(last) + 1  # a - (b - c) is not a - b - c


def _is_operator(token: str) -> bool:
    return token in _HOLDS or token.startswith("%")


def _loosest_operator(value: str) -> int | None:
    """Outside any brackets. None if the text is no value, as with `+ z` or `a = 1, b = 2`."""
    loosest: int = Hold.WHOLE
    depth = 0
    expects_operand = True
    for token in _tokens(value):
        depth += (token in _OPENING) - (token in _CLOSING)
        if depth < 0 or (depth == 0 and token in _SEPARATORS):
            return None
        if depth > 0 or not _is_operator(token):
            expects_operand = False
        elif not expects_operand:
            # Our own expressions read %in% as a comparison, which is looser than R has it.
            hold = Hold.COMPARISON if token == "%in%" else _HOLDS.get(token, Hold.SPECIAL)
            loosest = min(loosest, hold)
            expects_operand = True
        elif token in _PREFIXES:
            loosest = min(loosest, _PREFIXES[token])
        elif token != "+":
            return None
    is_a_further_term = re.match(r"\s*\+\s", value)
    return None if depth or expects_operand or is_a_further_term else loosest
