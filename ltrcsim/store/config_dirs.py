"""Where a run that kept no origin found its plug-ins, so that a printed command finds them too.

They are only ever printed. Nothing is imported from a folder because a store names it.
"""

import json
from pathlib import Path

_FILE = ".config-dirs.json"


def noted_config_dirs(folder: Path) -> list[Path]:
    """Those that are still there."""
    try:
        paths = [(folder / name).resolve() for name in json.loads((folder / _FILE).read_bytes())]
    except (OSError, TypeError, ValueError):
        return []
    return [path for path in paths if path.is_dir()]
