"""An interpolated number stays one value, even if it is negative or written as 1/3.

An interpolation is pasted into its expression as text, where its operators meet their neighbours:
-2^2 is -(2^2), 2/1/3 is not 6, and in R x<-2 is an assignment. There the number gets brackets. All
other text stays as it is, since stored trials are keyed by it.
"""

import ast
import math
import re
from collections.abc import Iterator
from typing import Any

from omegaconf import DictConfig, OmegaConf

_NEGATIVE = re.compile(r"-(inf|(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)")
_POWER = re.compile(r"\s*(\^|\*\*)")
_ENDS_IN_A_WORD = re.compile(r"[\w.]\Z")
_ENDS_IN_LESS_THAN = re.compile(r"[\w.)\]}`]\s*<\Z")  # and not a word such as "<${cut}"
_BRACE = re.compile(r"\\\\|\\\$|\$\{|[{}]")  # or an escape, which is passed over
_GOES_ON_AS_A_WORD = re.compile(r"[\w.]")
_COMMENT_OR_QUOTATION = re.compile(r"""#.*|"[^"]*"|'[^']*'""")
_SIGN_OF_CODE = re.compile(r"[*^(~<%]| [-+/] |^\W*\d[\d.]*\W+\$\{")
_FILE_NAME = re.compile(r"(?i).*\.(csv|tsv|txt|xlsx|parquet|dta|xpt|gz|zip|r|rds|json|pkl|np[yz])")
_KEYS_OF_FILES = ("resample", "source")
_DASHED = re.compile(r"(\d+)-(\d+)(-\d+)?")
# How tightly an operator holds its operands.
_SUM = 1
_PRODUCT = 2
_EXPONENT = 3


def _bracketed(value: object, minus_is_misread: bool, least_safe: int, is_code: bool) -> str:
    text = str(value)
    is_a_label = not is_code and _is_a_range_or_date(text)  # such as ages/40-60
    tightness = _tightness(text) if isinstance(value, str) and not is_a_label else math.inf
    is_negative = _NEGATIVE.fullmatch(text) or (text.startswith("-") and tightness < math.inf)
    if (minus_is_misread and is_negative) or tightness < least_safe:
        return f"({text})"
    return text


OmegaConf.register_new_resolver("ltrcsim_bracketed", _bracketed, replace=True)


def _is_a_range_or_date(text: str) -> bool:
    match = _DASHED.fullmatch(text)
    return match is not None and (int(match[1]) < int(match[2]) or len(match[1]) == 4)


def _tightness(text: str) -> float:
    """That of the last operation in arithmetic such as log(2)/5. Infinite for any other text."""
    try:
        tree = ast.parse(text.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError):
        return math.inf
    functions = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    has_variables = any(name not in functions and name.id != "pi" for name in names)
    has_brackets = tree.col_offset > 0
    if has_variables or has_brackets:
        return math.inf
    if isinstance(tree, ast.UnaryOp) and not isinstance(tree.operand, ast.Constant):
        return _PRODUCT  # -log(2) is -1 * log(2)
    if not isinstance(tree, ast.BinOp):
        return math.inf
    if isinstance(tree.op, ast.Add | ast.Sub):
        return _SUM
    return _EXPONENT if isinstance(tree.op, ast.Pow) else _PRODUCT


def _least_safe(before: str, after: str) -> int:
    """The loosest operation that stays whole between these two pieces of text."""
    before = before.rstrip()
    if _POWER.match(after):
        return _EXPONENT + 1
    if before.rstrip("+- ").endswith(("^", "**", "/", "%", ":")):  # also as in 8^-x
        return _EXPONENT
    if after.lstrip().startswith(("%", ":")):  # R's %% and : come before products
        return _EXPONENT
    if before.endswith(("*", "-")) or after.lstrip().startswith(("*", "/")):
        return _PRODUCT
    return _SUM


def with_numbers_as_values(config: DictConfig) -> DictConfig:
    """A config that resolves with those brackets. It is the same one, if none can be needed."""
    written = OmegaConf.to_container(config)
    guarded = _guarded(written)
    return config if guarded == written else OmegaConf.create(guarded)


def _guarded(part: Any) -> Any:
    if isinstance(part, dict):
        return {k: value if k in _KEYS_OF_FILES else _guarded(value) for k, value in part.items()}
    if isinstance(part, list):
        return [_guarded(value) for value in part]
    if not isinstance(part, str) or _FILE_NAME.fullmatch(part):
        return part
    is_code = bool(_SIGN_OF_CODE.search(part))
    # From the right, so that an insertion moves none of the places that are still to come.
    for start, stop in reversed(list(_interpolations(part))):
        before = part[:start]
        after = part[stop:]
        # In 1e${k}^2 or ${year}.csv, the interpolation is only a piece of a word.
        if _ENDS_IN_A_WORD.search(before) or _GOES_ON_AS_A_WORD.match(after):
            continue
        minus_is_misread = bool(_POWER.match(after) or _ENDS_IN_LESS_THAN.search(before))
        least_safe = _SUM if _is_in_plain_words(part, start) else _least_safe(before, after)
        if minus_is_misread or least_safe > _SUM:
            arguments = f"{part[start:stop]},{minus_is_misread},{least_safe},{is_code}"
            part = before + "${ltrcsim_bracketed:" + arguments + "}" + after
    return part


def _is_in_plain_words(text: str, position: int) -> bool:
    """Whether it is inside a quotation that holds no code, such as a level's name or a path."""
    return any(
        match.start() < position < match.end() and not _SIGN_OF_CODE.search(match[0])
        for match in _COMMENT_OR_QUOTATION.finditer(text)
    )


def _interpolations(text: str) -> Iterator[tuple[int, int]]:
    """Where each outermost ${...} starts and stops."""
    start = 0
    depth = 0
    for token in _BRACE.finditer(text):
        if token[0] == "${" and depth == 0:
            start = token.start()
            depth = 1
        elif token[0] in ("${", "{") and depth > 0:
            depth += 1
        elif token[0] == "}" and depth > 0:
            depth -= 1
            if depth == 0:
                yield start, token.end()
