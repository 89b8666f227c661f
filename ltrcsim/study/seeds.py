"""A trial's random streams, which depend on the seed, the setting and the trial number alone."""

from collections.abc import Mapping
from typing import Any

from ltrcsim.support.digests import digest


def setting_key(values: Mapping[str, Any]) -> str:
    """The same for the same values, in any order, and whether a number is 2 or 2.0."""
    whole = {k: int(v) for k, v in values.items() if isinstance(v, float) and v.is_integer()}
    return digest({**values, **whole}, 16)


def stream_seed(seed: int, setting: str, trial: int, stream: str) -> int:
    """A 128-bit seed for the stream "train", "test" or "fit" of one trial."""
    return int(digest(f"{seed}/{setting}/{trial}/{stream}".encode(), 32), 16)
