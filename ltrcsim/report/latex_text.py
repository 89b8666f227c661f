"""Text as LaTeX sets it: escaped, and with an estimate of its width."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from ltrcsim.report.table import one_line

FONT_POINTS = 8
_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # special after a line break
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
}
# pdfLaTeX stops at these signs, and at Greek, unless they are written as mathematics.
_SIGNS = {
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "√": r"\surd",
    "∈": r"\in",
    "∑": r"\sum",
    "∏": r"\prod",
    "∫": r"\int",
    "∂": r"\partial",
    "∝": r"\propto",
    "⊥": r"\perp",
    "\N{INCREMENT}": r"\Delta",
    "\N{SCRIPT SMALL L}": r"\ell",
    "\N{DOT OPERATOR}": r"\cdot",
    "\N{GREEK LUNATE EPSILON SYMBOL}": r"\epsilon",
    "\N{GREEK THETA SYMBOL}": r"\vartheta",
    "\N{GREEK PHI SYMBOL}": r"\phi",
    "\N{GREEK SMALL LETTER FINAL SIGMA}": r"\varsigma",
    "\N{MINUS SIGN}": "-",
    "\N{TILDE OPERATOR}": r"\sim",
    "\N{PRIME}": "'",
}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot"}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_LIKE_LATIN = {
    **{"alpha": "A", "beta": "B", "epsilon": "E", "zeta": "Z", "eta": "H", "iota": "I"},
    **{"kappa": "K", "mu": "M", "nu": "N", "omicron": "O", "rho": "P", "tau": "T", "chi": "X"},
}
_MINUS = re.compile(r"(?<![^\s(=,])-(?=[\w.(]| )")
# The widths of Computer Modern's characters in ems, a little rounded up. Most fonts are narrower.
_WIDTHS = {" ": 0.36, "-": 0.6, "I": 0.39, "m": 0.89, "w": 0.77, "M": 0.98, "W": 1.1, "%": 0.89}
_WIDTHS |= dict.fromkeys(".,:;il[]'", 0.3)
_WIDTHS |= dict.fromkeys("bdhnpu", 0.59)
_WIDTHS |= dict.fromkeys("LFSZ", 0.7)
_WIDTHS |= dict.fromkeys("BCEPT", 0.77)
_WIDTHS |= dict.fromkeys("()fjrst", 0.42)
_WIDTHS |= dict.fromkeys("DGKOQ#@=+<>&\N{MINUS SIGN}", 0.83)
_WIDTHS |= dict.fromkeys("0123456789", 0.532)


def latex_text(text: str) -> str:
    """Whatever the text holds, LaTeX prints it and does not obey it."""
    parts: list[str] = []
    for character in _with_minus_signs(text):
        if character in _ACCENTS and parts:  # it stands on the letter before it, as in x̄
            parts[-1] = rf"$\{_ACCENTS[character]}{{\mbox{{{parts[-1]}}}}}$"
        else:
            parts.append(_latex_character(character))
    return "".join(parts).replace("--", "-{}-")


def paragraphs_in_latex(by_heading: Mapping[str, list[str]], notices: list[str]) -> str:
    paragraphs = [
        rf"\paragraph{{{latex_text(heading)}.}}" + "\n" + "\n".join(map(latex_text, sentences))
        for heading, sentences in by_heading.items()
    ]
    paragraphs += [rf"\textbf{{{latex_text(notice)}}}" for notice in notices]
    return "\n\n".join(paragraphs) + "\n"


@lru_cache(maxsize=100_000)  # each arrangement of a table measures the same cells
def width_in_points(text: str) -> float:
    ems = (_WIDTHS.get(each, 0.8 if each.isupper() else 0.56) for each in _with_minus_signs(text))
    return FONT_POINTS * sum(ems)


def _with_minus_signs(text: str) -> str:
    return _MINUS.sub("\N{MINUS SIGN}", unicodedata.normalize("NFC", one_line(text)))


def _latex_character(character: str) -> str:
    if character.isascii():
        return _ESCAPES.get(character, character)
    if character in _SIGNS:
        return f"${_SIGNS[character]}$"
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if kind in ("<sub>", "<super>"):
        plain = latex_text(unicodedata.normalize("NFKC", character))
        return rf"\text{kind.strip('<>')}script{{{plain}}}"
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if greek and "\u0391" <= character <= "\u03c9":
        return _greek_letter(greek[2].lower().replace("lamda", "lambda"), greek[1] == "CAPITAL")
    return character


def _greek_letter(name: str, is_capital: bool) -> str:
    """LaTeX has no command for a letter that looks like a Latin one."""
    if is_capital:
        return _LIKE_LATIN.get(name) or f"$\\{name.title()}$"
    return "o" if name == "omicron" else f"$\\{name}$"
