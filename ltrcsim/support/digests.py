"""Short, stable names for content."""

import hashlib
import json
from typing import Any


def digest(content: Any, length: int = 12) -> str:
    """Hash bytes, or anything that JSON can hold. The order of a dict's keys does not count."""
    data = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:length]
