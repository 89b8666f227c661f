"""Phrases shared by messages."""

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
