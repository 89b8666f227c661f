"""The folders that hold configs: the user's, the general one, and one for each paper."""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ltrcsim.errors import InputError
from ltrcsim.support.words import tell

_PACKAGE = Path(__file__).parents[2]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
PAPERS = _PACKAGE / "papers"
SHIPPED = (CONFIGS, *sorted(path.parent for path in PAPERS.glob("*/experiment")))
_MOST_VALUES = 100_000
CONFIG_GROUPS = ("experiment", "generator", "method", "outcome", "cluster")


def options(group: str, config_dirs: Sequence[Path] = ()) -> dict[str, Path]:
    """The files of a config group, by name. A user's file hides a shipped one of its name."""
    found: dict[str, Path] = {}
    for folder in (root / group for root in (*config_dirs, *SHIPPED)):
        for path in sorted(folder.rglob("*.yaml")):
            found.setdefault(path.relative_to(folder).with_suffix("").as_posix(), path)
    return found


def use_config_dirs(config_dirs: Sequence[str | Path]) -> list[Path]:
    """Check users' config folders, and make the Python files in them importable."""
    folders = [Path(folder).resolve() for folder in config_dirs]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"The config folder {folder} does not exist.")
        if folder not in SHIPPED and sys.path[:1] != [str(folder)]:
            sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
            for own in sorted(folder.glob("*/*.yaml")):
                _refuse_endless_aliases(own)
                if any((root / own.relative_to(folder)).exists() for root in SHIPPED):
                    tell(f"{own} is used in place of the shipped config of that name.")
    return folders


def find_file(name: Any, config_dirs: Sequence[Path]) -> Path:
    """A file that a config names: in a user's folder, or as PAPER/FILE among the papers."""
    for root in (*config_dirs, PAPERS):
        if isinstance(name, str) and (root / name).is_file():
            return root / name
    raise InputError(f"There is no file {name!r}. Give its path from the top of the config folder.")


def read_yaml(path: Path) -> Any:
    _refuse_endless_aliases(path)
    try:
        return yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error


def _refuse_endless_aliases(path: Path) -> None:
    sizes: dict[int, float] = {}

    def size(node: Any) -> float:
        if isinstance(node, tuple):
            return sum(map(size, node))
        if id(node) not in sizes:
            sizes[id(node)] = math.inf  # for a node that holds itself
            sizes[id(node)] = 1 + (
                sum(map(size, node.value)) if isinstance(node.value, list) else 0
            )
        return sizes[id(node)]

    if b"&" in (content := path.read_bytes()):
        with suppress(yaml.YAMLError):  # whoever reads the file says what is wrong
            if (top := yaml.compose(content)) and size(top) > _MOST_VALUES:
                raise InputError(f"{path} has over {_MOST_VALUES:,} values, with its aliases.")
