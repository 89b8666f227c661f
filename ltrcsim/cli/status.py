"""status: what is done, missing and failed."""

import re
import shlex
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ltrcsim._words import counted
from ltrcsim.analysis.results import Results, open_results
from ltrcsim.study.setting import DATA

_MOST_KINDS = 10


def main(options: Namespace) -> None:
    for name, results in open_results(options.folder).items():
        lines = _describe(results) if results.manifest.settings else [f"{name}: done"]
        print(*lines, sep="\n")


def _describe(results: Results) -> Iterator[str]:
    """A trial is done once every method and outcome has a record, even that of a failure."""
    manifest, done, failed, open_settings = results.manifest, 0, 0, 0
    kinds: Counter[tuple[str, str]] = Counter()
    examples: dict[tuple[str, str], tuple[str, list[str]]] = {}
    for setting in manifest.settings:
        series = results.records(setting)
        stored = np.bincount(np.concatenate([records.trial for records in series]))
        done += (whole := int((stored == len(series)).sum()))
        open_settings += whole < manifest.trials
        errors = {(r.method, *e) for r in series if r.method != DATA for e in r.errors.items()}
        failed += len({trial for _, trial, _ in errors})
        for method, trial, error in sorted(errors):
            kind = method, re.sub(r"[-+]?\d[\d.e+-]*", "#", error)  # alike but for their numbers
            kinds[kind] += 1
            keys = {"experiment": manifest.name, **setting.values, "trial": trial, "method": method}
            examples.setdefault(kind, (error, [f"{key}={value}" for key, value in keys.items()]))
    wanted = len(manifest.settings) * manifest.trials
    missing = f"{wanted - done:,} missing"
    if done < wanted:
        missing += f" in {counted(open_settings, 'setting')}"
    yield f"{manifest.name}: {done:,} of {wanted:,} trials done, {missing}, {failed:,} failed"
    for kind, count in kinds.most_common(_MOST_KINDS):
        error, words = examples[kind]
        yield f"  {kind[0]}, {counted(count, 'trial')}: {' '.join(error.split())}"
        yield f"    python -m ltrcsim replay {shlex.join([str(results.folder), *words])}"
    if len(kinds) > _MOST_KINDS:
        yield f"  and {counted(len(kinds) - _MOST_KINDS, 'rarer kind')} of error"
    for path in sorted(results.store.damaged):
        yield f"  damaged, and counted as missing: {path}"
