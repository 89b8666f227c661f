"""Rules that a study sets for every model of ours, even one deep inside a user's method."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
