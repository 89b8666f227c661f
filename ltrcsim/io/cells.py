"""A cell's text, without what nobody can see; and notes on how a file was read."""

import unicodedata
import warnings

from ltrcsim.errors import DataWarning

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_LOOK_ALIKE = dict.fromkeys(map(ord, "\u00a0\u202f\u2009"), " ")
_LOOK_ALIKE |= {ord(plain) + 0xFEE0: plain for plain in "0123456789.-"}  # full-width forms


def tidy(text: str) -> str:
    """Remove the differences that nobody can see."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE | _LOOK_ALIKE)
    return text.strip()


def note(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
