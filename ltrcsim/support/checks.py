"""Checks of a parameter's type and range."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.support.words import quoted, suggestion

# Built once: every fit checks its parameters, and a union of types is slow to make.
INTEGER = int | np.integer
_NUMBER = int | float | np.number
_GENERATOR = np.random.Generator | np.random.RandomState | None


def require_integer(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, INTEGER) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_number(name: str, value: Any, least: float, most: float = math.inf) -> None:
    is_number = isinstance(value, _NUMBER) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and math.isfinite(value)):
        span = f" of at least {least:g}" if most == math.inf else f" from {least:g} to {most:g}"
        span = "" if least == -most == -math.inf else span
        is_arithmetic = isinstance(value, str) and any(map(str.isdigit, value))
        advice = " Write it as a decimal, without quotes." if is_arithmetic else ""
        raise InputError(f"{name} must be a number{span}, not {value!r}.{advice}")


def require_choice(name: str, value: Any, *choices: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {quoted(choices)}, not {value!r}.")


def require_keys(
    name: str, value: Any, required: Collection[str], optional: Collection[str] = ()
) -> None:
    """`value` must be a mapping with every required key, and with no key that is not listed."""
    known = [*required, *optional]
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a mapping with keys among {quoted(known, 20)}.")
    if unknown := [str(key) for key in value if key not in known]:
        raise InputError(f"{name} has no key {unknown[0]!r}. {suggestion(unknown[0], known)}")
    if absent := [key for key in required if key not in value]:
        raise InputError(f"{name} needs {quoted(absent)}.")


def require_random_state(value: Any) -> None:
    if not isinstance(value, _GENERATOR):
        require_integer("random_state", value, 0)


def require_robust(value: Any) -> None:
    if not (isinstance(value, bool) or (isinstance(value, str) and value in ("auto", "sandwich"))):
        raise InputError(f"robust must be 'auto', True, False or 'sandwich', not {value!r}.")


def as_whole(value: Any) -> Any:
    """YAML and the command line read 1e3 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
