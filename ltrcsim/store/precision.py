"""How many trials a setting needs, to meet `target_mcse`.

The precision is looked at after 100 trials, and then at counts that those before them decide. So
the answer depends on the trials' values alone, and not on how or in what order they were run.
"""

import math

import numpy as np

from ltrcsim.store.chunks import Records
from ltrcsim.store.derived_records import all_records
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.estimands.estimand import DIVERGED, performance_in
from ltrcsim.study.estimands.measures import SHARES, trials_behind
from ltrcsim.study.setting import DATA, Setting

_FIRST_LOOK, _LEAST_GROWTH, _MOST_GROWTH = 100, 1.1, 4


def trials_wanted(manifest: Manifest, setting: Setting, stored: dict[str, Records]) -> int:
    """The final count or, while trials are missing, the next at which to look."""
    trials = min(_FIRST_LOOK, manifest.trials) if manifest.target_mcse else manifest.trials
    while trials < manifest.trials:
        records = all_records(setting, stored, trials)
        if any(len(r.trial) < trials for r in records):
            break
        if (excess := excess_error(manifest, setting, records)) <= 1:
            break
        trials = min(
            math.ceil(trials * np.clip(excess**2, _LEAST_GROWTH, _MOST_GROWTH)), manifest.trials
        )
    return trials


def by_trial(records: list[Records], size: int | None = None) -> dict[str, dict[str, np.ndarray]]:
    """By outcome and method, a value for each trial that any has, or for the first `size`."""
    trials = np.arange(size) if size else np.unique(np.concatenate([r.trial for r in records]))
    values: dict[str, dict[str, np.ndarray]] = {}
    for r in (r for r in records if r.method != DATA and not r.is_empty):
        column = values.setdefault(r.outcome, {})[r.method] = np.full(len(trials), np.nan)
        column[trials.searchsorted(r.trial)] = r.value
        diverged = values.setdefault(DIVERGED, {}).setdefault(r.method, np.zeros(len(trials)))
        warned = [trial for trial, text in r.warnings.items() if "ConvergenceWarning:" in text]
        diverged[trials.searchsorted(warned)] = 1
    return values


def excess_error(manifest: Manifest, setting: Setting, records: list[Records]) -> float:
    """The largest ratio of a Monte Carlo error to its target; infinite if none is known."""
    values, targets, errors = by_trial(records), manifest.target_mcse, []
    trials = max(len(r.trial) for r in records)
    for _, _, found in performance_in(setting, values):
        for name in targets.keys() & found.keys():
            value, error = found[name]
            count = trials_behind(name, found, trials)
            errors.append((_share_error(value, count) if name in SHARES else error) / targets[name])
    for name in targets.keys() & values.keys():
        is_rate = manifest.outcomes.get(name.partition(".")[0], {}).get("kind") == "rate"
        for known in (column[~np.isnan(column)] for column in values[name].values()):
            if len(known) > 1:
                error = (
                    _share_error(known.mean(), len(known))
                    if is_rate
                    else known.std(ddof=1) / np.sqrt(len(known))
                )
                errors.append(error / targets[name])
    return float(np.nan_to_num(max(errors, default=np.inf), nan=np.inf, posinf=np.inf))


def _share_error(share: float, count: float) -> float:
    """Two imagined hits and two misses keep a run of all hits from passing for certainty."""
    p = (share * count + 2) / (count + 4)
    return math.sqrt(p * (1 - p) / count)
