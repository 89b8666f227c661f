"""The names that a report shows for an experiment's axes, methods and outcomes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from ltrcsim.errors import InputError
from ltrcsim.study.config.folders import SHIPPED, read_yaml
from ltrcsim.study.config.grid import declared
from ltrcsim.survival.columns import label

METHOD_ORDER = "/methods"  # among the labels, so that each keeps its colour in every figure


def read_labels(config: DictConfig | None, config_dirs: Sequence[Path] = ()) -> dict[str, Any]:
    """Each folder's labels.yaml, the user's over the shipped, and then the experiment's own."""
    files = [folder / "labels.yaml" for folder in (*SHIPPED, *reversed(config_dirs))]
    layers = {str(path): read_yaml(path) for path in files if path.exists()}
    layers["labels"] = None if config is None else declared(config, "labels")
    labels: dict[str, dict[str, str]] = {}
    for source, layer in layers.items():
        for axis, names in _mapping(source, layer or {}).items():
            for value, text in _mapping(source, names).items():
                labels.setdefault(str(axis), {})[label(value)] = str(text)
    return labels


def _mapping(source: str, value: Any) -> dict[Any, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{source} must have the form method: {{cox: Cox model}}, not {value!r}.")
    return value
