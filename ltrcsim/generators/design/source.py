"""An expression's text as a syntax tree, with the place in the text of every mistake.

Python's parser sees only placeholders, numbers and operators, and its tree is never run.
"""

import ast
import re
import warnings
from typing import NoReturn

from ltrcsim.errors import InputError

LONGEST, DEEPEST = 2000, 100
NAME = re.compile(r"[^\W\d]\w*")
KEYWORDS = ("and", "or", "not")
_TOKEN = re.compile(
    r"""(?P<space>\s+)|(?P<word>"[^"]*"|'[^']*')"""
    r"|(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<operator>\*\*|[<>=!]=|[-+*/^<>=(),\[\]])"
)
_HINTS = {"&": "Write and.", "|": "Write or.", "!": "Write not.", "$": "Write ${setting.NAME}."}
_HINTS |= dict.fromkeys("\"'", "Its closing quote is missing.")


class Source:
    """`meaning` has the name, number or word that each placeholder stands for."""

    def __init__(self, key: str, text: str) -> None:
        self.key, self.text = key, text
        self.meaning: dict[str, tuple[str, str]] = {}
        self._places: list[int] = []  # in the text, of each character that Python sees
        if len(text) > LONGEST:
            raise InputError(f"{key} has {len(text):,} characters, and the limit is {LONGEST:,}.")
        self.tree = self._parsed(self._translated())

    def refuse(self, where: ast.expr, fault: str) -> NoReturn:
        self._refuse_at(self._places[where.col_offset], fault)

    def _translated(self) -> str:
        pieces, place = [], 0
        while place < len(self.text):
            token = _TOKEN.match(self.text, place)
            if token is None:
                character = self.text[place]
                self._refuse_at(place, f"{character!r} is not allowed. {_HINTS.get(character, '')}")
            piece, kind = token[0], token.lastgroup or ""
            if kind != "operator" and kind != "space" and piece not in KEYWORDS:
                placeholder = f"_{len(self.meaning)}"
                self.meaning[placeholder], piece = (kind, piece), placeholder
            if kind != "space":
                pieces.append("** " if piece == "^" else f"{piece} ")
                self._places += [place] * len(pieces[-1])
            place = token.end()
        return "".join(pieces)

    def _parsed(self, code: str) -> ast.expr:
        if not code:
            raise InputError(f"{self.key} is empty.")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(code, mode="eval").body
        except (MemoryError, RecursionError):
            self._refuse_at(0, f"it is nested more than {DEEPEST} deep.")
        except SyntaxError as error:
            offset = min(error.offset or len(code), len(code)) - 1
            fault = "this is no expression. Is an operator, a comma or a bracket missing?"
            if "too many nested" in error.msg:
                fault = f"it is nested more than {DEEPEST} deep."
            elif code[offset : offset + 2] == "= " or "follows keyword" in error.msg:
                fault = "to compare, write ==."
            self._refuse_at(self._places[offset], fault)

    def _refuse_at(self, place: int, fault: str) -> NoReturn:
        first = max(place - 40, 0)
        before = ("..." if first else "") + self.text[first:place]
        after = self.text[place : place + 40] + ("..." if len(self.text) > place + 40 else "")
        shown = " ".join(f"{before}>>{after}".split())
        raise InputError(f"{self.key}, at character {place + 1} ({shown}): {fault.strip()}")
