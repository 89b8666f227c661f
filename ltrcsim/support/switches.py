"""Rules that a study sets for every model of ours, even one deep inside a user's method."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# A study's design, and not each sample, says where its time begins and who its subjects are.
IN_A_STUDY = ContextVar("in_a_study", default=False)
# Step curves keep their last value after the end of follow-up, as in some published studies.
HOLDING_FLAT = ContextVar("holding_flat", default=False)


@contextmanager
def switched_on(switch: ContextVar[bool]) -> Iterator[None]:
    token = switch.set(True)
    try:
        yield
    finally:
        switch.reset(token)


def in_a_study(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """As `switched_on(IN_A_STUDY)`, whose generator is slow for what runs several times a trial."""

    @wraps(function)
    def switched(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        token = IN_A_STUDY.set(True)
        try:
            return function(*arguments, **named)
        finally:
            IN_A_STUDY.reset(token)

    return switched
