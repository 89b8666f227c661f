"""An interpolated number stays one value, even if it is negative.

An interpolation is pasted into its expression as text, and the minus sign of -2 can then change
its role. That happens in two places: -2^2 is -(2^2), and in R x<-2 is an assignment. There a
negative number gets brackets. All other text stays as it is, since stored trials are keyed by it.
"""

import re
from collections.abc import Iterator
from typing import Any

from omegaconf import DictConfig, OmegaConf

_NEGATIVE = re.compile(r"-(inf|(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)")
_POWER = re.compile(r"\s*(\^|\*\*)")
_ENDS_IN_A_WORD = re.compile(r"[\w.]\Z")
_ENDS_IN_LESS_THAN = re.compile(r"[\w.)\]}`]\s*<\Z")  # and not a word such as "<${cut}"
_BRACE = re.compile(r"\\\\|\\\$|\$\{|[{}]")  # or an escape, which is passed over


def _bracketed(value: object) -> str:
    text = str(value)
    return f"({text})" if _NEGATIVE.fullmatch(text) else text


OmegaConf.register_new_resolver("ltrcsim_bracketed", _bracketed, replace=True)


def with_numbers_as_values(config: DictConfig) -> DictConfig:
    """A config that resolves with those brackets. It is the same one, if none can be needed."""
    written = OmegaConf.to_container(config)
    guarded = _guarded(written)
    return config if guarded == written else OmegaConf.create(guarded)


def _guarded(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _guarded(value) for key, value in part.items()}
    if isinstance(part, list):
        return [_guarded(value) for value in part]
    if not isinstance(part, str):
        return part
    # From the right, so that an insertion moves none of the places that are still to come.
    for start, stop in reversed(list(_interpolations(part))):
        before = part[:start]
        after = part[stop:]
        # In 1e${k}^2 the interpolation is only a piece of the base.
        is_base = _POWER.match(after) and not _ENDS_IN_A_WORD.search(before)
        if is_base or _ENDS_IN_LESS_THAN.search(before):
            part = before + "${ltrcsim_bracketed:" + part[start:stop] + "}" + after
    return part


def _interpolations(text: str) -> Iterator[tuple[int, int]]:
    """Where each outermost ${...} starts and stops."""
    start = 0
    depth = 0
    for token in _BRACE.finditer(text):
        if token[0] == "${" and depth == 0:
            start = token.start()
            depth = 1
        elif token[0] in ("${", "{") and depth > 0:
            depth += 1
        elif token[0] == "}" and depth > 0:
            depth -= 1
            if depth == 0:
                yield start, token.end()
