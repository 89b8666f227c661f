"""The keys for a figure's size and labels, which a study's config and `fit` share."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.support.checks import require_keys, require_number

SIZES = {"width": (3, 20), "height": (1.5, 40)}  # the least and the most, in inches
TEXTS = ("title", "xlabel", "ylabel", "time")
_SWITCHES = ("outliers", "same_scale", "note")


def require_figure_keys(where: str, keys: Any) -> None:
    require_keys(where, keys, (), (*SIZES, *TEXTS, *_SWITCHES, "methods"))
    for key, value in keys.items():
        if value is None:
            continue
        if key in SIZES:
            require_number(f"The {key} in {where}, in inches,", value, *SIZES[key])
        elif key in _SWITCHES and not isinstance(value, bool):
            raise InputError(f"{where}.{key} must be true or false, not {value!r}.")
        elif key == "methods" and not isinstance(value, list):
            raise InputError(f"{where}.methods must be a list, as in [{value}].")
        elif key in TEXTS and not (isinstance(value, str) or (key, value) == ("title", False)):
            raise InputError(f"{where}.{key} must be text, not {value!r}. Put it in quotes.")


def read_figure_keys(where: str, words: Iterable[str]) -> dict[str, Any]:
    """From a command line's KEY=VALUE. The keys of boxplots are a study's alone."""
    keys: dict[str, Any] = {}
    for word in words:
        key, is_pair, text = word.partition("=")
        if not is_pair:
            raise InputError(f"{where} takes KEY=VALUE, such as width=5, and not {word!r}.")
        keys[key] = False if (key, text.lower()) == ("title", "false") else text
        if key in SIZES:
            with suppress(ValueError):  # the check below says what is wrong
                keys[key] = float(text)
    require_keys(where, keys, (), (*SIZES, *TEXTS))
    require_figure_keys(where, keys)
    return keys
