"""An interpolation inside a longer text is one value, wherever that text is read as code.

OmegaConf only joins strings, so `2 * ${terms}` would become 2 * x + z. The same text may be a path
in one place and an expression in another. So it is resolved to both forms, and the key at which it
arrives decides between them.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto
from functools import cache
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ltrcsim.expressions.pasting import pasted

_BRACE = re.compile(r"\\\\|\\\$|\$\{|[{}]")  # or an escape, which is passed over
_GAP = "\0"
_SIGN_OF_CODE = re.compile(rf"[*^(<%]|~(?!/)| [-+/] |^\W*\d[\d.]*\W+{_GAP}")
_FILE_NAME = re.compile(r"(?i).*\.(csv|tsv|txt|xlsx|parquet|dta|xpt|gz|zip|r|rds|json|pkl|np[yz])")
_SECTIONS_OF_CODE = ("derived", "no_effect")
_SECTIONS_OF_WORDS = ("title", "labels", "layout", "published")
_KEYS_OF_NAMES = ("resample", "source", "observed", "by", "strata", "term")
_KEYS_OF_TERMS = ("coefficient", "estimate")


class Reading(Enum):
    """How the text at some key is read."""

    CODE = auto()
    WORDS = auto()
    ESTIMAND = auto()  # code, but for the names of terms
    UNKNOWN = auto()  # as a plug-in's parameters are


class Joined(str):
    """The text as OmegaConf would join it. `code` is the same with each value kept whole."""

    code: str
    looks_like_code: bool


def _joined(encoded_template: str, *values: object) -> Joined:
    template = bytes.fromhex(encoded_template.removeprefix("x")).decode()
    texts = template.split(_GAP)
    parts = [value for value in values if isinstance(value, Joined)]

    plain = (text + str(value) for text, value in zip(texts, [*values, ""], strict=True))
    joined = Joined("".join(plain))
    joined.code = pasted(texts, [v.code if isinstance(v, Joined) else str(v) for v in values])
    has_signs = bool(_SIGN_OF_CODE.search(template)) or any(p.looks_like_code for p in parts)
    joined.looks_like_code = has_signs and not _FILE_NAME.fullmatch(joined)
    return joined


OmegaConf.register_new_resolver("ltrcsim_joined", _joined, replace=True)


def joining_values(config: DictConfig) -> DictConfig:
    """A copy in which each text with interpolations resolves to a `Joined`."""
    return OmegaConf.create(_rewritten(OmegaConf.to_container(config)))


def as_read(section: str, resolved: Any) -> Any:
    """A resolved section, with each `Joined` in the form that its key calls for."""
    if section in _SECTIONS_OF_CODE:
        return _as_read(resolved, Reading.CODE, False)
    if section == "estimands":
        return _as_read(resolved, Reading.ESTIMAND, False)
    if section in _SECTIONS_OF_WORDS:
        return _as_read(resolved, Reading.WORDS, False)
    # A grid's value goes on to other keys, so the choice is left to them.
    return _as_read(resolved, Reading.UNKNOWN, goes_on=section == "grid")


def _as_read(part: Any, reading: Reading, goes_on: bool) -> Any:
    if isinstance(part, list):
        return [_as_read(value, reading, goes_on) for value in part]
    if isinstance(part, dict):
        return {
            key: _as_read(value, _reading_of(key, part, reading), goes_on)
            for key, value in part.items()
        }
    if not isinstance(part, Joined):
        return part
    is_code = reading in (Reading.CODE, Reading.ESTIMAND)
    if is_code or (reading is Reading.UNKNOWN and part.looks_like_code):
        return part.code
    return part if goes_on else str(part)


def _reading_of(key: Any, mapping: dict[Any, Any], around: Reading) -> Reading:
    if str(key).rpartition("__")[2] == "formula" and around is not Reading.WORDS:
        return Reading.CODE  # also in a search's grid, as estimator__formula
    if "_target_" not in mapping:
        return Reading.WORDS if around is Reading.ESTIMAND and key in _KEYS_OF_TERMS else around
    if key in _KEYS_OF_NAMES:
        return Reading.WORDS
    if str(mapping["_target_"]).startswith("ltrcsim."):
        return Reading.CODE
    return Reading.UNKNOWN


def _rewritten(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _rewritten(value) for key, value in part.items()}
    if isinstance(part, list):
        return [_rewritten(value) for value in part]
    return _as_one_call(part) if isinstance(part, str) and "${" in part else part


@cache
def _as_one_call(text: str) -> str:
    spans = list(_interpolations(text))
    if spans in ([], [(0, len(text))]):  # an interpolation on its own keeps its type
        return text
    with_gaps = text
    for start, stop in reversed(spans):
        with_gaps = with_gaps[:start] + "${gap}" + with_gaps[stop:]
    # OmegaConf undoes the escapes. In hexadecimal, the result needs none as an argument.
    template = OmegaConf.create({"text": with_gaps, "gap": _GAP}).text
    arguments = ["x" + template.encode().hex(), *(text[start:stop] for start, stop in spans)]
    return "${ltrcsim_joined:" + ",".join(arguments) + "}"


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
