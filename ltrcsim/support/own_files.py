"""Replacing and removing only the files that we wrote, and that nobody has changed since.

Each folder has a hidden ledger with a line for every version that was written there. Lines are only
ever appended, so that several processes can share a folder.
"""

from collections.abc import Iterable
from pathlib import Path

from ltrcsim.errors import InputError
from ltrcsim.support.digests import digest
from ltrcsim.support.files import write_atomically

LEDGER = ".ltrcsim-files"


def is_own(path: Path) -> bool:
    try:
        return _line(path, path.read_bytes()) in (path.parent / LEDGER).read_bytes()
    except (FileNotFoundError, IsADirectoryError):
        return False


def write_own(path: Path, content: bytes | str) -> None:
    content = content.encode() if isinstance(content, str) else content
    if path.exists() and not is_own(path) and path.read_bytes() != content:
        raise InputError(
            f"{path} is in the way: ltrcsim did not write it, or it has been edited since. Move or "
            "delete it, and run the command again."
        )
    _record(path.parent, _line(path, content))
    write_atomically(path, content)


def remove_own(path: Path) -> None:
    if is_own(path):
        path.unlink(missing_ok=True)


def open_ledger(folder: Path, earlier: Iterable[str] = ()) -> None:
    """Unless there is one. `earlier` names the files that an earlier release would have written."""
    if not (folder / LEDGER).exists():
        paths = [path for name in earlier if (path := folder / name).is_file()]
        _record(folder, b"".join(_line(path, path.read_bytes()) for path in paths))


def _line(path: Path, content: bytes) -> bytes:
    return f"{digest(content, 16)} {path.name}\n".encode()


def _record(folder: Path, lines: bytes) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LEDGER).open("ab+") as ledger:
        ledger.seek(0)
        if lines not in ledger.read():
            ledger.write(lines)
