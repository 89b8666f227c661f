"""Shards that run until `target_mcse` is met, without waiting for each other.

Where a setting stops depends on every shard's trials, and some shards may not have started. So each
does its share of as many trials as look needed, and leaves a mark. The one that finds all the marks
is the last, and does whatever is still missing. Trials past the stopping point are never used.
"""

import shutil
from pathlib import Path

from ltrcsim.store.manifest import Manifest
from ltrcsim.support.digests import digest
from ltrcsim.support.files import write_atomically

_MARKS = ".shards"


class Relay:
    """The marks of one experiment's shards. Any change to the run starts a new relay."""

    def __init__(self, manifest: Manifest, folder: Path, shards: int) -> None:
        work = [[s.key, s.measurements, s.timeouts] for s in manifest.settings]
        run = digest([work, manifest.trials, manifest.target_mcse, shards])
        self._folder = folder / _MARKS / run
        self._shards = shards

    def enter(self, shard: int) -> None:
        """A shard that is run again must not pass for one that has left."""
        (self._folder / str(shard)).unlink(missing_ok=True)

    def leave(self, shard: int) -> bool:
        """Return whether all have left. Each marks before it looks, so one at least sees that."""
        write_atomically(self._folder / str(shard), b"", durably=True)
        return sum(path.name.isdecimal() for path in self._folder.glob("*")) == self._shards

    def end(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
