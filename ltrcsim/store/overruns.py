"""Fits that ran past their timeout. Such a record holds only until the limit is raised."""

import math
import re
from collections.abc import Mapping

import numpy as np

from ltrcsim.study.protocols import r_methods
from ltrcsim.study.setting import Setting
from ltrcsim.study.timeouts import R_DEFAULT

_OVERRUN = re.compile(r"(?:TimeLimitError: The fit|RError: R) took over (\S+) s, the method's time")


def limit_passed(error: object) -> float:
    """The timeout that a stored error reports; infinite if it is about something else."""
    match = _OVERRUN.match(error) if isinstance(error, str) else None
    return float(match[1]) if match else math.inf


def is_overrun(error: object) -> bool:
    return limit_passed(error) < math.inf


def trials_to_redo(
    setting: Setting, errors: Mapping[str, Mapping[int, str]]
) -> dict[str, set[int]]:
    """By method, the trials that ran past a lower limit than today's. `errors` are by key."""
    redo: dict[str, set[int]] = {}
    for method, _, key in setting.measurements:
        overruns = {k: error for k, error in errors.get(key, {}).items() if is_overrun(error)}
        if not overruns:
            continue
        limit = setting.timeouts.get(method)
        of_r = [
            spec.get("timeout", limit or R_DEFAULT) for spec in r_methods(setting.methods[method])
        ]
        for trial, error in overruns.items():
            limits = [limit or math.inf]
            if error.startswith("RError"):
                if not of_r:  # a plug-in that calls R has limits of its own
                    continue
                limits += of_r
            if limit_passed(error) < float(f"{min(limits):g}"):  # as the message would round it
                redo.setdefault(method, set()).add(trial)
    return redo


def best_first(values: np.ndarray, errors: list[str | None]) -> np.ndarray:
    """The order in which to prefer records of one trial: a value, then the highest limit."""
    limits = np.array([limit_passed(error) for error in errors])
    return np.lexsort((-limits, np.isnan(values)))
