"""Phrases shared by messages."""

import math
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

RESUME = "Finished trials are stored; the same command does the rest."


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(items: Iterable[Any], most: int = 8) -> str:
    return listing((repr(str(item)) for item in items), most)


def counted(number: float, noun: str) -> str:
    return f"{round(number, 1):,.15g} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Offer the nearest choice, or else all of them."""
    choices = list(choices)
    nearest = get_close_matches(word, choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {quoted(choices, 20)}."


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def name_rows(source: Any, chosen: Any, most: int = 8) -> str:
    """Name rows by their index labels if they have any, and else by position from 0."""
    if hasattr(source, "iloc"):
        noun = "line" if source.index.name == "line" else "row"
        labels = list(source.index[chosen])
    else:
        noun, labels = "row", chosen.nonzero()[0].tolist()
    return f"{noun}{'s' if len(labels) > 1 else ''} {listing(labels, most)}"


def p_value_text(p_value: float, absent: str = "-") -> str:
    return absent if math.isnan(p_value) else "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"


def p_value_label(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def file_size(size: float) -> str:
    return f"{size / 1e6:,.1f} MB" if size >= 1e6 else f"{max(size / 1e3, 0.1):.1f} kB"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def joined(items: Iterable[str], last: str = "and") -> str:
    """Such as "a, b and c"."""
    *others, final = list(items) or [""]
    return f"{', '.join(others)} {last} {final}" if others else final
