"""The installed libraries that a run needs, with their versions as pip reads them."""

import sys
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PACKAGE = Path(__file__).parents[1]


def our_requirements() -> list[str]:
    """Those of the clone or archive that ltrcsim runs from, or else of its installation."""
    with suppress(OSError, KeyError, tomllib.TOMLDecodeError):
        project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text("utf-8"))["project"]
        if project["name"] == "ltrcsim":
            return project["dependencies"]
    with suppress(metadata.PackageNotFoundError):
        return [line for line in metadata.requires("ltrcsim") or () if "extra ==" not in line]
    return []


def library_versions(imported: Iterable[str]) -> dict[str, str]:
    """Of our libraries, of those that hold the `imported` modules, and of all that they need."""
    versions = _with_all_they_need(our_requirements())
    packages = {name.partition(".")[0] for name in imported}
    packages -= {"ltrcsim", *sys.stdlib_module_names, *versions}
    for package in packages:
        versions |= _with_all_they_need(_libraries_by_package().get(package, []))
    versions.pop("ltrcsim", None)  # no index has it
    return dict(sorted(versions.items()))


def _with_all_they_need(requirements: Iterable[str]) -> dict[str, str]:
    versions: dict[str, str] = {}
    pending = list(requirements)
    while pending:
        name = canonicalize_name(Requirement(pending.pop()).name)
        if name not in versions:
            with suppress(metadata.PackageNotFoundError):
                versions[name], needs = _installed(name)
                pending += needs
    return versions


@cache
def _installed(name: str) -> tuple[str, list[str]]:
    """A library's version, and what it needs on this platform without any extra."""
    details = metadata.metadata(name)
    needs = []
    for line in details.get_all("Requires-Dist") or ():
        if "extra ==" not in line:
            marker = Requirement(line).marker
            if marker is None or marker.evaluate({"extra": ""}):
                needs.append(line)
    return details["Version"], needs


_libraries_by_package = cache(metadata.packages_distributions)
