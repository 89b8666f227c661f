"""Values as bytes, to and from server.R. Numbers go exactly, and text is only ever data.

A value is a tag, a length and its items. Texts have their lengths in bytes first. A list holds
its names, and then its values.
"""

import struct
from io import BytesIO
from typing import Any

import numpy as np

_NUMBERS, _TEXTS, _LIST = range(3)


def packed(value: Any) -> bytes:
    """Of a dict, a string, a list of strings, or numbers."""
    if isinstance(value, dict):
        parts = [packed(list(value)), *map(packed, value.values())]
        return struct.pack("<ii", _LIST, len(value)) + b"".join(parts)
    if isinstance(value, str | list):
        texts = [value] if isinstance(value, str) else value
        encoded = [text.replace("\0", "\ufffd").encode(errors="replace") for text in texts]
        head = struct.pack(f"<ii{len(texts)}i", _TEXTS, len(texts), *map(len, encoded))
        return head + b"".join(encoded)
    numbers = np.asarray(value, "<f8")
    return struct.pack("<ii", _NUMBERS, numbers.size) + numbers.tobytes()


def unpacked(source: BytesIO) -> Any:
    """A dict, a list of strings, or an array."""
    tag, size = struct.unpack("<ii", source.read(8))
    if tag == _NUMBERS:
        return np.frombuffer(source.read(8 * size), "<f8").copy()
    if tag == _TEXTS:
        lengths = struct.unpack(f"<{size}i", source.read(4 * size))
        return [source.read(length).decode(errors="replace") for length in lengths]
    return {name: unpacked(source) for name in unpacked(source)}
