"""One config for all of a study's settings, with what differs between them set apart."""

import re
from dataclasses import dataclass
from typing import Any

from ltrcsim.report.labels import Labels
from ltrcsim.store.manifest import Manifest

_AXIS = re.compile(r"\$\{setting\.(\w+)\}")


@dataclass(frozen=True)
class Varying:
    """A part of a config that differs between the settings."""

    axes: list[str]  # that it depends on, as the report names them
    by_place: dict[str, Any]  # for each combination of those axes, in words
    is_an_axis: bool  # whether its values are just those of its axis


def merged(values: list[Any], written: Any, manifest: Manifest) -> Any:
    """`values` has one for each setting, and `written` is that part as its file has it."""
    first = values[0]
    if all(value == first for value in values):
        return first
    if all(_is_alike(value, first) for value in values):
        parts = written if isinstance(written, dict) else {}
        return {key: merged([v[key] for v in values], parts.get(key), manifest) for key in first}
    if isinstance(written, str) and not _AXIS.fullmatch(written):
        formula = _AXIS.sub(r"\1", written)
        if "${" not in formula:
            return formula
    return varying(values, manifest)


def varying(values: list[Any], manifest: Manifest) -> Varying:
    labels = Labels(manifest.labels)
    axes = _axes_that_matter(list(map(repr, values)), manifest)
    pairs = list(zip(manifest.settings, values, strict=True))
    by_place = {labels.setting({a: s.values[a] for a in axes}): value for s, value in pairs}
    is_an_axis = len(axes) == 1 and all(s.values[axes[0]] == value for s, value in pairs)
    return Varying(list(map(labels.axis, axes)), by_place, is_an_axis)


def _is_alike(value: Any, first: Any) -> bool:
    if not (isinstance(value, dict) and isinstance(first, dict)):
        return False
    return list(value) == list(first) and value.get("_target_") == first.get("_target_")


def _axes_that_matter(texts: list[str], manifest: Manifest) -> list[str]:
    """An axis is dropped if the others still tell which text each setting has."""
    axes = list(manifest.grid)
    for axis in reversed(manifest.grid):
        others = [name for name in axes if name != axis]
        places = [tuple(setting.values[name] for name in others) for setting in manifest.settings]
        if len(set(zip(places, texts, strict=True))) == len(set(places)):
            axes = others
    return axes
