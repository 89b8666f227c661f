"""A method's steps in a population, such that it estimates there what it does in the trials.

A population is larger than a trial, and has no delayed entry. So a cut at the 200th event becomes
a cut at the date on which the trials reach theirs, and time cannot be counted from entry.
"""

import copy
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.steps.follow_up import Clock, Cut
from ltrcsim.models.steps.preparation import FittedSteps
from ltrcsim.study.protocols import describe, parts_of
from ltrcsim.study.trial import TrialRunner

_TRIALS_A_BATCH = 40


def looks_at_the_trials(method: Any) -> bool:
    """Whether a method's config has such a step."""
    return bool([*_cuts_at_events(method)] or [*_settings_of(Clock.name, method)])


def for_a_population(runner: TrialRunner, method: str, batch: int) -> Any:
    """The method's config for one batch. Each has trials of its own, so its error counts too."""
    spec = runner.setting.methods[method]
    if not looks_at_the_trials(spec):
        return spec
    spec = copy.deepcopy(spec)
    cuts = list(_cuts_at_events(spec))
    numbers = range(batch * _TRIALS_A_BATCH, (batch + 1) * _TRIALS_A_BATCH)
    dates = [_dates_of_cuts(runner, method, number, len(cuts)) for number in numbers]
    for cut, date in zip(cuts, np.mean(dates, axis=0), strict=True):
        del cut["events"]
        cut["date"] = float(date)
    return spec


def _dates_of_cuts(runner: TrialRunner, method: str, number: int, n_cuts: int) -> list[float]:
    refusal = f"{method} cannot find a true value in a population"
    remedy = "Give the truth as a number, or name another method as the reference."
    try:
        with warnings.catch_warnings(action="ignore"):
            model = as_fitted(runner.fit(runner.trial(number), method))
    except InputError as error:
        raise InputError(f"{refusal}, as it fails in a trial. {describe(error)}") from error
    chains = [part for part in model.preparations if isinstance(part, FittedSteps)]
    if any(chain.counts_from_entry for chain in chains):
        raise InputError(f"{refusal}: it counts time from entry, which is at 0 there. {remedy}")
    cuts = [step for chain in chains for step in chain.steps if isinstance(step, Cut)]
    dates = [cut.estimates["date"] for cut in cuts if "events" in cut.setting]
    if len(dates) != n_cuts:
        raise InputError(f"{refusal}: it has a cut at some event, inside a plug-in. {remedy}")
    return dates


def _cuts_at_events(method: Any) -> Iterator[dict[str, Any]]:
    return (setting for setting in _settings_of(Cut.name, method) if "events" in setting)


def _settings_of(step: str, method: Any) -> Iterator[Any]:
    """In the order in which they are done: those of an outer Steps come first."""
    for _, part in parts_of(method):
        if isinstance(part, dict) and str(part.get("_target_")).endswith(".Steps"):
            yield from (k[step] for k in part["steps"] if isinstance(k, dict) and step in k)
