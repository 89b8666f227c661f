"""Reading R code without R: what it says, less its comments and layout, and the files it names."""

import os
import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

_TOKEN = re.compile(
    r"""
    [rR](?P<quote>["'])(?P<dashes>-*)[(\[{].*?[)\]}](?P=dashes)(?P=quote)  # a raw string
    | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' | `[^`]*`
    | \#[^\n]*
    | %[^%\n]*%
    | <<?- | [\w.]+ | \n | \S
    """,
    re.DOTALL | re.VERBOSE,
)
_NEEDS_MORE = re.compile(r"[-+*/^~=<>&|!,:$@{\n]|<<?-|%.*%|else")  # no statement ends in these
_HEADS = ("function", "\\", "if", "for", "while")  # their body follows the closing bracket
_HEAD = "head"
_WRITERS = re.compile(r"f?write.*|save.*|ggsave|cat|sink|dput|dump|capture\.output|pdf|png")


def r_tokens(code: str) -> list[str]:
    """A line's end is kept only where it may end a statement."""
    tokens = ["\n"]
    brackets = ["{"]
    is_unfinished = True
    for match in _TOKEN.finditer(code + "\n"):
        token = match.group()
        if token.startswith("#"):
            continue
        if token == "\n" and (brackets[-1] != "{" or is_unfinished):
            continue
        is_unfinished = bool(_NEEDS_MORE.fullmatch(token))
        if token in ("(", "[", "{"):
            brackets.append(_HEAD if token == "(" and tokens[-1] in _HEADS else token)
        if token in (")", "]", "}") and len(brackets) > 1:
            is_unfinished = brackets.pop() == _HEAD
        if token in ("}", "else") and tokens[-1] == "\n":
            tokens.pop()
        tokens.append(token)
    return tokens


def r_strings(code: str) -> list[str]:
    return [token[1:-1] for token in r_tokens(code) if token[0] in "\"'"]


def r_outputs(code: str) -> set[str]:
    """The texts in quotes that only ever stand in a call that writes, as in cat(file="log")."""
    calls = [""]  # the functions whose brackets are open
    written = set()
    others = set()
    for previous, token in pairwise(r_tokens(code)):
        if token == "(":
            calls.append(previous)
        elif token == ")" and len(calls) > 1:
            calls.pop()
        elif token[0] in "\"'" and _WRITERS.fullmatch(calls[-1]):
            written.add(token[1:-1])
        elif token[0] in "\"'":
            others.add(token[1:-1])
    return written - others


def decoded(content: bytes) -> str:
    return content.decode("utf-8-sig", "replace").replace("\r\n", "\n")


def from_here(name: str) -> str | None:
    """The file that R would open by this name."""
    return decoded(Path(name).read_bytes()) if os.path.isfile(name) else None


def sourced_files(code: str, read: Callable[[str], str | None] = from_here) -> dict[str, str]:
    """The R files that the code names in quotes, as in source("helper.R"), and those they name."""
    files: dict[str, str] = {}
    pending = [code]
    while pending:
        for name in r_strings(pending.pop()):
            if name.lower().endswith(".r") and name not in files:
                text = read(name)
                if text is not None:
                    files[name] = text
                    pending.append(text)
    return files
