"""Gather the manual's pages, and the files that they link to, in build/pages for MkDocs."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import ltrcsim
from ltrcsim import generators
from ltrcsim.study import methods, outcomes

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "build/pages"


def linked_files(first: Path) -> set[Path]:
    found, waiting = set(), [first]
    while waiting:
        if (path := waiting.pop().resolve()) not in found and path.is_file():
            found.add(path)
            if path.suffix == ".md":
                links = re.findall(r"\]\((?!http)([^)#]+)", path.read_text())
                waiting += [path.parent / link for link in links]
    return found


def public_objects() -> Iterator[str]:
    for package in (ltrcsim, generators, methods, outcomes):
        for name in package.__all__:
            yield f"{getattr(package, name).__module__}.{name}"


if __name__ == "__main__":
    shutil.rmtree(PAGES, ignore_errors=True)
    for source in linked_files(ROOT / "README.md"):
        copy = PAGES / source.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, copy)
    names = [*dict.fromkeys(public_objects()), "ltrcsim.errors"]
    (PAGES / "api.md").write_text("# Python in full\n\n" + "".join(f"::: {n}\n\n" for n in names))
