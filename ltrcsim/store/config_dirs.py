"""Where a run found its plug-ins, so that `status` can print a command that finds them too.

They are only ever printed. Nothing is imported from a folder because a store names it.
"""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from ltrcsim.support.files import write_atomically

_FILE = ".config-dirs.json"


def note_config_dirs(folder: Path, config_dirs: Sequence[Path]) -> None:
    """As paths from the store, which then hold if a whole project is moved."""
    if config_dirs:
        paths = [os.path.relpath(path.resolve(), folder.resolve()) for path in config_dirs]
        write_atomically(folder / _FILE, json.dumps(paths))


def noted_config_dirs(folder: Path) -> list[Path]:
    """Those that are still there."""
    try:
        paths = [(folder / name).resolve() for name in json.loads((folder / _FILE).read_bytes())]
    except (OSError, TypeError, ValueError):
        return []
    return [path for path in paths if path.is_dir()]
