"""Writing files so that a reader sees the whole of one or none of it."""

import os
import re
import tempfile
import uuid
from pathlib import Path

from ltrcsim.errors import InputError
from ltrcsim.support.digests import digest


def write_atomically(path: Path, content: bytes | str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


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
