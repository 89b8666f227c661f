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
    r"|(?P<name>[^\W\d][\w.]*|`[^`]+`)"
    r"|(?P<operator>\*\*|[<>=!]=|&&?|\|\|?|%in%|[-+*/^<>=!(),\[\]])"
)
_FROM_R = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}
_HINTS = {"$": "Write ${setting.NAME}."} | dict.fromkeys("\"'`", "Its closing quote is missing.")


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

    def name(self, tree: ast.expr) -> str | None:
        """That of a bare name, or of the function that is called."""
        leaf = tree.func if isinstance(tree, ast.Call) else tree
        kind, text = self.meaning[leaf.id] if isinstance(leaf, ast.Name) else ("", "")
        return text if kind == "name" else None

    def variables(self, tree: ast.expr) -> list[str]:
        """The names that are not functions, from left to right."""
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        leaves = [n for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called]
        names = map(self.name, sorted(leaves, key=lambda leaf: leaf.col_offset))
        return [name for name in dict.fromkeys(names) if name is not None]

    def shown(self, tree: ast.expr, quote: str = "") -> str:
        """With regular spacing."""

        def original(found: re.Match[str]) -> str:
            kind, text = self.meaning[found[0]]
            return f"{quote}{text}{quote}" if kind == "name" else text

        code = ast.unparse(tree).replace(" ** ", "^").replace(" in ", " %in% ")
        return re.sub(r"_\d+", original, code)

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
                self.meaning[placeholder], piece = (kind, piece.strip("`")), placeholder
            if kind != "space":
                pieces.append(f"{_FROM_R.get(piece, piece)} ")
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
