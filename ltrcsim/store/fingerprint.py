"""Digests of the code behind a result, so that edited code never reuses stored trials."""

import ast
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from hydra.utils import get_object

from ltrcsim._digest import digest
from ltrcsim.errors import InputError

_PACKAGE = Path(__file__).parents[1]
_NUMERICAL = (
    "survival/*.py",
    "models/**/*.py",
    "generators/*.py",
    "study/methods.py",
    "study/outcomes.py",
    "study/seeds.py",
    "study/trial.py",
)
_LIBRARIES = ("numpy", "scipy", "numba")

_as_imported: dict[str, tuple[Any, str]] = {}


@cache
def own_code() -> str:
    """Our numerical sources, and the numerical libraries' versions."""
    paths = [path for pattern in _NUMERICAL for path in sorted(_PACKAGE.glob(pattern))]
    return digest([[_file_digest(path) for path in paths], list(map(metadata.version, _LIBRARIES))])


def package_versions() -> dict[str, str]:
    names = ("ltrcsim", *_LIBRARIES, "pandas", "scikit-learn", "pyarrow", "hydra-core", "lifelines")
    return {"python": sys.version.split()[0], **{name: metadata.version(name) for name in names}}


def plug_in_code(target: str) -> str:
    """The files that define a target and that it imports, and the installed packages' versions."""
    if target.startswith("ltrcsim."):
        return ""
    home = getattr(get_object(target), "__module__", None) or target.rpartition(".")[0]
    if home == "__main__":
        raise InputError(f"{target} must be defined in a file that workers can import.")
    parts: dict[str, Any] = {}
    pending = [home, target.rpartition(".")[0]]
    while pending:
        module = pending.pop()
        package = module.partition(".")[0]
        if module in parts or package == "ltrcsim" or package in sys.stdlib_module_names:
            continue
        path = _source_of(module)
        installed = path is not None and {"site-packages", "dist-packages"} & set(path.parts)
        if path is None or (installed and package != home.partition(".")[0]):
            parts[module] = _installed_versions(package) if installed else None
        else:
            parts[module] = _digest_as_imported(module, path)
            pending += _imports(module, path)
    return digest({module: part for module, part in parts.items() if part is not None})


def _file_digest(path: Path) -> str:
    return digest(path.read_bytes().replace(b"\r\n", b"\n"))


def _source_of(module: str) -> Path | None:
    """Find a module's file without importing it."""
    if file := getattr(sys.modules.get(module), "__file__", None):
        return Path(file)
    parent = module.rpartition(".")[0]
    search = getattr(sys.modules.get(parent), "__path__", None)
    if parent and search is None:
        outer = _source_of(parent)
        search = [str(outer.parent)] if outer and outer.stem == "__init__" else []
    spec = PathFinder.find_spec(module, search)
    return Path(spec.origin) if spec and spec.origin else None


def _digest_as_imported(module: str, path: Path) -> str:
    current, loaded = _file_digest(path), getattr(sys.modules.get(module), "__spec__", None)
    if loaded is not None:
        earlier_load, earlier = _as_imported.get(module, (None, current))
        if earlier_load is loaded and earlier != current:
            raise InputError(f"{path} changed after it was imported. Reload it, or restart Python.")
        _as_imported[module] = loaded, current
    return current


def _imports(module: str, path: Path) -> Iterator[str]:
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    if package:
        yield package
    for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ():
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


_distributions = cache(metadata.packages_distributions)


@cache
def _installed_versions(package: str) -> list[str]:
    return [metadata.version(name) for name in sorted(_distributions().get(package, []))]
