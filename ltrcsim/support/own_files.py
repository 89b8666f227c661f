"""Replacing and removing only the files that we wrote, and that nobody has changed since.

Each folder has a hidden ledger with a line for every version that was written there. Lines are only
ever appended, so that several processes can share a folder.
"""

import os
import re
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ltrcsim.errors import InputError
from ltrcsim.support.digests import digest
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import listing

LEDGER = ".ltrcsim-files"
Contents = dict[Path, bytes | str]
_MOST_NAMED = 100


def is_own(path: Path) -> bool:
    """Other line ends are no edit: Git and file transfers change them unasked."""
    try:
        content = path.read_bytes()
        ledger = _with_our_line_ends((path.parent / LEDGER).read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return False
    return _line(path, content) in ledger or _line(path, _with_our_line_ends(content)) in ledger


def require_replaceable(paths: Iterable[Path], contents: Contents | None = None) -> None:
    """Name every obstacle. A file that already has its new `contents` is none."""
    obstacles = []
    for path in paths:
        obstacles += [folder for folder in path.parents if folder.is_file()]
        if not path.exists() or is_own(path):
            continue
        content = (contents or {}).get(path)
        if content is None or path.is_dir() or path.read_bytes() != _as_bytes(content):
            obstacles.append(path)
    obstacles = sorted(set(obstacles))
    if len(obstacles) == 1:
        raise InputError(
            f"{obstacles[0]} is in the way: ltrcsim did not write it, or it has been edited since. "
            "Move or delete it, and run the command again."
        )
    if obstacles:
        raise InputError(
            f"{listing(obstacles, _MOST_NAMED)} are in the way: ltrcsim did not write them, or "
            "they have been edited since. Move or delete them, and run the command again."
        )


def write_own(path: Path, content: bytes | str) -> None:
    require_replaceable([path], {path: content})
    _record(path.parent, _line(path, _as_bytes(content)))
    write_atomically(path, content)


def replace_own(contents: Contents, outdated: Iterable[Path] = ()) -> list[Path]:
    """Write all of these files and remove our `outdated` ones, or else change nothing.

    Return those that were removed. Every old file leaves before a new one comes, so that even a
    kill leaves no mixture of the two.
    """
    require_replaceable(contents, contents)
    removed = sorted(path for path in set(outdated) - set(contents) if is_own(path))
    mark = uuid.uuid4().hex
    drafts = {path: path.with_name(f".{path.name}.{mark}.new") for path in contents}
    backups = {path: path.with_name(f".{path.name}.{mark}.old") for path in [*contents, *removed]}
    try:
        for path, content in contents.items():
            _write_draft(path, drafts[path], _as_bytes(content))
        _swap(drafts, backups)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    for backup in backups.values():
        backup.unlink(missing_ok=True)
    return removed


def _write_draft(path: Path, draft: Path, content: bytes) -> None:
    try:
        _record(path.parent, _line(path, content))
        draft.write_bytes(content)
    except OSError as error:  # the draft's name would mean nothing to the user
        raise OSError(error.errno, error.strerror, str(path)) from error


def _swap(drafts: Mapping[Path, Path], backups: Mapping[Path, Path]) -> None:
    """The files themselves say how far it got, since Ctrl-C may come between any two lines."""
    try:
        for path, backup in backups.items():
            with suppress(FileNotFoundError):
                os.replace(path, backup)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except BaseException:
        for path, draft in drafts.items():
            if not draft.exists():
                path.unlink(missing_ok=True)
        for path, backup in backups.items():
            with suppress(FileNotFoundError):
                os.replace(backup, path)
        raise


def remove_own(path: Path) -> None:
    if is_own(path):
        path.unlink(missing_ok=True)


def open_ledger(folder: Path, earlier: Iterable[str] = ()) -> None:
    """Unless there is one. `earlier` names the files that an earlier release would have written."""
    if not (folder / LEDGER).exists():
        paths = [path for name in earlier if (path := folder / name).is_file()]
        _record(folder, b"".join(_line(path, path.read_bytes()) for path in paths))


def _as_bytes(content: bytes | str) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _with_our_line_ends(content: bytes) -> bytes:
    return re.sub(rb"\r\n?", b"\n", content).rstrip(b"\n") + b"\n"


def _line(path: Path, content: bytes) -> bytes:
    return f"{digest(content, 16)} {path.name}\n".encode()


def _record(folder: Path, lines: bytes) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LEDGER).open("ab+") as ledger:
        ledger.seek(0)
        if lines not in ledger.read():
            ledger.write(lines)
