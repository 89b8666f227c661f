"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import re
from collections.abc import Iterable

_MINUS = str.maketrans({"\u2212": "-", "\u2013": "-"})


def _pattern(mark: str, groupers: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{groupers} '\u2019]\d{{3}})+|\d+)"
    return re.compile(
        rf"[-+\u2212\u2013]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.A
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_SIGNED = r"[<>\u2264\u2265~$\u20ac\u00a3=( ]*-?\d[\d.,]*\)? ?[%$\u20ac\u00a3]?"
WITH_SYMBOL = re.compile(_SIGNED + r"|[\d.,]+ ?[^\W\d]{1,6}(/\w+)?")  # <0.5, 12% or 3 mg/dl


def read_number(text: str, mark: str) -> float | None:
    """The value of `text` if `mark` is the decimal mark, or None if it is then no number."""
    if _NUMBER[mark].fullmatch(text):
        return float(plain_number(text, mark))
    return float(text) if _INFINITY.fullmatch(text) else None


def plain_number(text: str, mark: str) -> str:
    """Drop the thousands separators, and write the decimal mark as a point."""
    return re.sub(r"[^\deE+-]", lambda m: "." if m[0] == mark else "", text.translate(_MINUS))


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (*_NUMBER.values(), _INFINITY))


def marks_shown(texts: Iterable[str]) -> dict[str, list[str]]:
    """The texts that are numbers under "." alone, under "," alone, and differently under "both"."""
    shown: dict[str, list[str]] = {".": [], ",": [], "both": []}
    for text in texts:
        if "." in text or "," in text:
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
            if fits:
                shown["both" if len(fits) == 2 else fits[0]].append(text)
    return shown
