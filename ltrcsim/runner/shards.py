"""Which shard does which trials.

A setting's trials are dealt out in turn, like cards. Each shard then has the same share of every
setting, and so of the cost, whatever that is. `divide` depends on the manifest alone, and not on a
clock or on what is stored, so all tasks agree on it wherever and whenever they start.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ltrcsim.store.manifest import Manifest
from ltrcsim.study.setting import Setting
from ltrcsim.support.digests import digest

# Each share is a file to write and to merge. So in a large grid a setting goes to fewer shards, as
# long as each shard still gets this many shares, and each setting this many shards.
_SHARES_A_SHARD = 512
_FEWEST_SHARES = 16
_NEARLY_EQUAL = 1.15
_USUAL_N = 200
_GOLDEN_RATIO = 0.618034  # its multiples spread evenly around a circle

Division = dict[str, dict[int, range]]  # each shard's trials, by the setting's key


def subjects_in(setting: Setting) -> int:
    """The generator's n, if it has one."""
    n = setting.generator.get("n")
    return n if isinstance(n, int) and n > 0 else _USUAL_N


def divide(manifest: Manifest, shards: int) -> Division:
    """The division that needs no timing.

    Where the shares cannot be equal, the larger go to the shards that have had the least of
    similar settings, as minimisation allots patients to arms. That balances each axis of the grid,
    and each pair of axes, since any of them may drive the cost.
    """
    shares = _shares(manifest, shards)
    if shards == 1:
        return {key: {0: whole} for key, (whole,) in shares.items()}
    loads: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(shards, np.int64))
    start = int(digest(manifest.name), 16)  # so that a suite's experiments favour different shards
    division = {}
    for position, setting in enumerate(sorted(manifest.settings, key=_size, reverse=True)):
        strata = _strata(setting)
        load = np.sum([loads[stratum] for stratum in strata], axis=0)
        candidates = np.roll(np.arange(shards), start + int(position * _GOLDEN_RATIO * shards))
        chosen = candidates[load[candidates].argsort(kind="stable")][: len(shares[setting.key])]
        subjects = np.array([len(share) for share in shares[setting.key]]) * subjects_in(setting)
        for stratum in strata:
            loads[stratum][chosen] += subjects
        division[setting.key] = dict(zip(chosen.tolist(), shares[setting.key], strict=True))
    return division


def needs_timings(manifests: Mapping[Path, Manifest], shards: int) -> bool:
    """Whether some shares are so unequal that the balance rests on what the settings cost."""
    return any(
        len(shares[0]) > _NEARLY_EQUAL * manifest.trials / shards
        for manifest in manifests.values()
        for shares in _shares(manifest, shards).values()
    )


def divide_by_cost(
    manifests: Mapping[Path, Manifest], shards: int, seconds: Mapping[tuple[Path, str], float]
) -> dict[Path, Division]:
    """Take the costliest setting first, and give its shares to the least loaded shards.

    `seconds` has the time that each setting still needs, by its folder and key. No two timings
    agree, so one process must make this division for all the shards.
    """
    shares = {
        (folder, key): own_shares
        for folder, manifest in manifests.items()
        for key, own_shares in _shares(manifest, shards).items()
    }
    a_trial = {place: seconds.get(place, 0) / manifests[place[0]].trials for place in shares}
    load = np.zeros(shards)
    divisions: dict[Path, Division] = {folder: {} for folder in manifests}
    for place in sorted(shares, key=lambda place: -a_trial[place]):
        folder, key = place
        chosen = load.argsort(kind="stable")[: len(shares[place])]
        load[chosen] += [len(share) * a_trial[place] for share in shares[place]]
        divisions[folder][key] = dict(zip(chosen.tolist(), shares[place], strict=True))
    return divisions


def _shares(manifest: Manifest, shards: int) -> dict[str, list[range]]:
    """Each setting's trials in as many shares as it has shards, the largest first."""
    all_subjects = sum(map(subjects_in, manifest.settings))
    shares = {}
    for setting in manifest.settings:
        part_of_grid = max(subjects_in(setting) / all_subjects, 1 / len(manifest.settings))
        enough = max(_FEWEST_SHARES, int(_SHARES_A_SHARD * shards * part_of_grid))
        count = min(shards, manifest.trials, enough)
        shares[setting.key] = [range(first, manifest.trials, count) for first in range(count)]
    return shares


def _size(setting: Setting) -> list[float]:
    """Larger numbers tend to cost more, and small pieces even out best if they come last."""
    numbers = [value for value in setting.values.values() if not isinstance(value, str)]
    return [subjects_in(setting), *numbers]


def _strata(setting: Setting) -> list[Any]:
    """The whole grid, and the parts of it that share one or two of this setting's values."""
    values = list(setting.values.items())
    sizes = range(min(3, max(len(values), 1)))  # all of its values would be the setting alone
    return [stratum for size in sizes for stratum in itertools.combinations(values, size)]
