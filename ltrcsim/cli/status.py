"""status: what is done, missing, stale, failed, warned of and superseded."""

import re
import shlex
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ltrcsim.analysis.results import Results, open_results
from ltrcsim.store.config_dirs import noted_config_dirs
from ltrcsim.store.origin import read_origin
from ltrcsim.store.superseded import earlier_runs, find_superseded
from ltrcsim.study.setting import DATA
from ltrcsim.support.words import counted, file_size, listing

_MOST_KINDS, _MOST_CELLS = 10, 6


def main(options: Namespace) -> None:
    for name, results in open_results(options.folder).items():
        place = options.folder if options.folder.is_file() else results.folder
        lines = _describe(results, place) if results.manifest.settings else [f"{name}: done"]
        headline, *details = lines
        if results.stale.sentences:
            headline += ", but stale" if results.stale.is_certain else ", but perhaps stale"
        print(headline)
        for sentence in results.stale.sentences:
            print(f"  {sentence}")
        if results.stale.sentences:
            print(f"    {results.stale.remedy}")
        elif read_origin(results.store.folder.parent, results.manifest) is None:
            print("  Not checked against today's configs and plug-ins: the run kept no copies.")
        for line in (*details, *([] if place.is_file() else _history(results))):
            print(line)


def _describe(results: Results, place: Path) -> Iterator[str]:
    """A trial is done once every method and outcome has a record, even that of a failure."""
    manifest, done, failed, open_settings = results.manifest, 0, 0, 0
    # Errors or warnings of one method are of a kind if alike but for their numbers and names.
    counts: dict[tuple[bool, str, str], Counter[str]] = defaultdict(Counter)
    examples: dict[tuple[bool, str, str], tuple[str, list[str]]] = {}
    wanted = 0
    for setting in manifest.settings:
        found = results.records(setting)
        stored = np.bincount(np.concatenate([records.trial for records in found]))
        whole, needed = int((stored == len(found)).sum()), results.trials_wanted(setting)
        done += whole
        wanted += needed
        open_settings += whole < needed
        found = [records for records in found if records.method != DATA]
        errors = {(False, r.method, *entry) for r in found for entry in r.errors.items()}
        warnings = {
            (True, r.method, k, line)
            for r in found
            for k, text in r.warnings.items()
            for line in text.split("\n")
        }
        failed += len({trial for _, _, trial, _ in errors})
        counted_once = set()
        for is_warning, method, trial, text in sorted(errors | warnings):
            gist = text.partition(":")[0] if is_warning else re.sub(r"[-+]?\d[\d.e+-]*", "#", text)
            keys = {"experiment": manifest.name, **setting.values, "trial": trial, "method": method}
            kind = is_warning, method, gist
            examples.setdefault(kind, (text, [f"{key}={value}" for key, value in keys.items()]))
            counts[kind][str(setting)] += (kind, trial) not in counted_once
            counted_once.add((kind, trial))
    line = f"{manifest.name}: {done:,} of {wanted:,} trials done, {wanted - done:,} missing"
    line += f" in {counted(open_settings, 'setting')}" if done < wanted else ""
    warned = int(results.fits["fits_warned"].sum())
    yield f"{line}, {failed:,} failed" + (
        f", {counted(warned, 'fit')} with warnings" if warned else ""
    )
    options = _options_of_replay(results)
    for kind in sorted(counts, key=lambda kind: (kind[0], -counts[kind].total()))[:_MOST_KINDS]:
        (text, words), trials = examples[kind], counted(counts[kind].total(), "trial")
        yield f"  {kind[1]}, {trials}: {' '.join(text.split())}"
        yield f"    python -m ltrcsim replay {shlex.join([str(place), *words, *options])}"
        cells = (f"{count:,} at {setting}" for setting, count in counts[kind].most_common())
        yield f"    by setting: {listing(cells, _MOST_CELLS)}"
    if len(counts) > _MOST_KINDS:
        yield f"  and {counted(len(counts) - _MOST_KINDS, 'rarer kind')}; see fits.csv"
    for path in sorted(results.store.damaged):
        yield f"  damaged, and counted as missing: {path}"


def _options_of_replay(results: Results) -> list[str]:
    """A run that kept its source needs none."""
    folder = results.store.folder.parent
    if read_origin(folder, results.manifest) is not None:
        return []
    return [f"--config-dir={path}" for path in noted_config_dirs(folder)]


def _history(results: Results) -> Iterator[str]:
    found = find_superseded(results.manifest, results.store)
    if found.records:
        changes = listing(
            f"{count:,} since the {what} changed" for what, count in found.records.items()
        )
        size = f"{counted(found.records.total(), 'record')}, {file_size(found.size)}"
        yield f"  superseded: {size} ({changes})"
        yield f"    to remove them: python -m ltrcsim prune {shlex.quote(str(results.folder))}"
    for path, earlier in earlier_runs(results.manifest, results.folder):
        size = f"{counted(len(earlier.settings), 'setting')} of {counted(earlier.trials, 'trial')}"
        yield f"  earlier run: seed {earlier.seed}, {size}"
        yield f"    to read it: python -m ltrcsim report {shlex.quote(str(path))}"
