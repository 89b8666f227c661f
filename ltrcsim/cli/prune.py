"""prune: remove the stored trials that a change has superseded."""

from argparse import Namespace

from ltrcsim.analysis.results import open_results
from ltrcsim.errors import InputError
from ltrcsim.store.superseded import find_superseded, remove_superseded
from ltrcsim.support.words import counted, file_size


def main(options: Namespace) -> None:
    if options.folder.is_file():
        raise InputError("prune takes a results folder, not an earlier manifest.")
    for name, results in open_results(options.folder).items():
        found = find_superseded(results.manifest, results.store)
        if not options.dry_run:
            remove_superseded(results.manifest, results.folder, found)
        verb = "would remove" if options.dry_run else "removed"
        size = f", {file_size(found.size)}" if found.keys else ""
        print(f"{name}: {verb} {counted(found.records.total(), 'superseded record')}{size}")
