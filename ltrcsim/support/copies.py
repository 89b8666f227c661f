"""Copies that the copy module would refuse, or would make slowly."""

import copy
import pickle
from contextlib import suppress
from typing import Any, TypeVar

Value = TypeVar("Value")


def amended(value: Value, **changes: Any) -> Value:
    """A shallow copy. What it has cached stays, so `changes` must name any of that which moves."""
    own = object.__new__(type(value))
    vars(own).update(vars(value), **changes)
    return own


def own_copy(value: Any) -> Any:
    """A deep copy or, of what has none, such as an object with an open file, a shallow one."""
    for duplicate in (copy.deepcopy, copy.copy):
        with suppress(TypeError, ValueError, RuntimeError, copy.Error, pickle.PicklingError):
            return duplicate(value)
    return value
