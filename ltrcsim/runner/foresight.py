"""How far a shard should go toward `target_mcse`, while other shards' trials are still missing."""

import math
from functools import reduce

import numpy as np

from ltrcsim.store.chunks import Records
from ltrcsim.store.derived_records import all_records
from ltrcsim.store.manifest import Manifest
from ltrcsim.store.precision import excess_error
from ltrcsim.study.setting import Setting

_FEWEST_TO_JUDGE_BY = 10
_MOST_GROWTH = 4
_OVERSHOOT = 1.1  # the last look falls up to this far past the trials that would just do


def trials_foreseen(
    manifest: Manifest, setting: Setting, stored: dict[str, Records], look: int, share: range
) -> int:
    """The count that the stored trials point to, and at least that of the next `look`.

    An error falls as 1 / sqrt(trials), so m trials that are e times too imprecise call for m e^2.
    That has a relative error of about sqrt(2 / m), which is added, since what one shard leaves
    undone falls to the last of them alone.
    """
    records = all_records(setting, stored, manifest.trials)
    done = reduce(np.intersect1d, (r.trial for r in records))
    mine = int(np.isin(done, share).sum())
    most = min(_MOST_GROWTH * max(look, mine * share.step), manifest.trials)
    if len(done) < _FEWEST_TO_JUDGE_BY:
        return min(max(look, (mine + _FEWEST_TO_JUDGE_BY) * share.step), manifest.trials)
    excess = excess_error(manifest, setting, [_only(r, done) for r in records])
    needed = len(done) * excess**2 * (_OVERSHOOT + math.sqrt(2 / len(done)))
    return max(look, math.ceil(min(needed, most)))


def _only(records: Records, trials: np.ndarray) -> Records:
    kept = np.isin(records.trial, trials)
    numbers = set(trials.tolist())
    warnings = {trial: text for trial, text in records.warnings.items() if trial in numbers}
    return records._replace(trial=records.trial[kept], value=records.value[kept], warnings=warnings)
