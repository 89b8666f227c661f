"""Views of a target with competing causes."""

from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.support.words import quoted, suggestion
from ltrcsim.survival.columns import label
from ltrcsim.survival.events import NO_CAUSE
from ltrcsim.survival.target import TARGET, causes_of, has_intervals


def require_causes(y: Any, user: str) -> list[str]:
    if not (causes := causes_of(y)):
        raise InputError(
            f"{user} needs a target with causes. Name the value that means no event: "
            "survival_target(..., censored=VALUE), or --censored VALUE on the command line."
        )
    return causes


def cause_number(cause: Any, causes: list[str]) -> int:
    """From 0."""
    if label(cause) not in causes:
        raise InputError(f"There is no cause {label(cause)!r}. {suggestion(label(cause), causes)}")
    return causes.index(label(cause))


def require_known_causes(y: np.ndarray, known: list[str]) -> None:
    """A model can score only the causes that it was fitted to."""
    causes = require_causes(y, "A model of competing risks")
    if unseen := [cause for cause in causes if cause not in known and y["causes"][cause].any()]:
        raise InputError(
            f"The model never saw the cause {quoted(unseen)}: its causes are {quoted(known)}. "
            "Rename it, count it as censored, or fit the model again."
        )


def any_cause(y: Any) -> Any:
    """A single-event target that pools the causes, if there are any."""
    return _with_event(y, y["event"]) if causes_of(y) else y


def to_the_stop(y: Any) -> Any:
    """As `any_cause`, with an interval's event at its right end."""
    return _with_event(y, y["event"]) if has_intervals(y) else any_cause(y)


def of_cause(y: np.ndarray, cause: str) -> np.ndarray:
    """A single-event target in which the other causes are censored."""
    return _with_event(y, cause in causes_of(y) and y["event"] & y["causes"][cause])


def cause_numbers(y: np.ndarray) -> np.ndarray:
    """Each row's cause from 0. It is 0 too for a row with no event, and if there are no causes."""
    numbers = np.zeros(len(y), int)
    for number, cause in enumerate(causes_of(y)):
        numbers[y["causes"][cause]] = number
    return numbers


def _with_event(y: np.ndarray, event: Any) -> np.ndarray:
    single = np.empty(len(y), TARGET)
    single["start"], single["stop"], single["event"] = y["start"], y["stop"], event
    return single


def as_category(y: np.ndarray) -> pd.Categorical:
    """Each row's cause. The first level means none."""
    none = NO_CAUSE + "_" * (NO_CAUSE in causes_of(y))
    return pd.Categorical.from_codes((cause_numbers(y) + 1) * y["event"], [none, *causes_of(y)])
