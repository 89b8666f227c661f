"""Writing files so that a reader sees the whole of one or none of it."""

import errno
import os
import re
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

from ltrcsim.errors import InputError
from ltrcsim.support.digests import digest

_DRAFT = re.compile(r"\.[0-9a-f]{32}\.tmp")
_MOST_TRIES = 10


def write_atomically(path: Path, content: bytes | str, *, durably: bool = False) -> None:
    """With `durably` it is on the disk on return, so that what it replaces may be removed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    data = content.encode() if isinstance(content, str) else content
    for tries_left in reversed(range(_MOST_TRIES)):
        try:
            return _write_by_a_draft(path, data, durably)
        except OSError as error:
            # A run that starts meanwhile takes the draft for one that a kill left.
            if not (tries_left and is_gone(error)):
                raise OSError(error.errno, error.strerror, str(path)) from error


def _write_by_a_draft(path: Path, data: bytes, durably: bool) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(data)
            if durably:
                file.flush()
                os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    if durably and os.name == "posix":  # the new name is part of its folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        except OSError as error:
            if error.errno != errno.EINVAL:  # some network file systems sync no folder
                raise
        finally:
            os.close(folder)


def is_gone(error: OSError) -> bool:
    """Whether a file has been removed. On NFS, one that another node removed is stale."""
    return error.errno in (errno.ENOENT, errno.ESTALE)


def remove_drafts(folder: Path) -> None:
    """Those that a kill left, in the folder and in the folders directly inside it."""
    for path in [*folder.glob(".*.tmp"), *folder.glob("*/.*.tmp")]:
        if _DRAFT.fullmatch(path.name):
            with suppress(OSError):
                path.unlink()


def require_writable(folder: Path) -> None:
    """Create the folder if need be, and prove that a file can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from error


def safe_name(text: str) -> str:
    """A file name. Text that had to change gets a digest, so that no two names collide."""
    safe = re.sub(r"[^a-z0-9_.,=+-]+", "_", text.lower()).lstrip(".-")[:120]
    return text if safe == text else f"{safe}-{digest(text, 6)}"
