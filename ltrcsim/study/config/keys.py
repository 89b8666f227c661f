"""Checks on a config's keys, for the slips that Hydra lets through."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ltrcsim import generators
from ltrcsim.errors import InputError
from ltrcsim.generators.ready_made.covariates import KINDS
from ltrcsim.study.config.folders import read_yaml
from ltrcsim.study.config.grid import RUN_KEYS, SECTIONS, refers_to
from ltrcsim.study.protocols import parts_of
from ltrcsim.support.words import suggestion, tell

_KNOWN = [
    *RUN_KEYS,
    *SECTIONS,
    "defaults",
    "hydra",
    "title",
    "aim",
    "trials",
    "seed",
    "grid",
    "setting",
]
_KNOWN += [
    "layout",
    "labels",
    "published",
    "claims",
    "shifts",
    "analysis",
    "estimands",
    "target_mcse",
    "no_effect",
    "derived",
    "target_power",
    "estimates",
    "test_n",
    "test_entry",
    "paper_settings",
    "exclude",
    "reference",
    "timeout",
]


def require_known_keys(path: Path, config: DictConfig) -> None:
    """A key of the experiment's file must be ours, or be read by an interpolation or an alias."""
    text = path.read_text(errors="replace") + json.dumps(
        OmegaConf.to_container(config), default=str
    )
    for key in map(str, read_yaml(path) or {}):
        has_anchor = re.search(rf"^{re.escape(key)}:(.*|.*\n( .*\n)*? .*)&\w", text, re.M)
        if key not in _KNOWN and not refers_to(text, key) and not has_anchor:
            raise InputError(
                f"{path} has the key {key!r}, which nothing uses. {suggestion(key, _KNOWN)}"
            )


def require_text_keys(specs: dict[str, Any]) -> None:
    for path, mapping in _mappings(specs):
        names_things = "_target_" in mapping or path in ("methods", "outcomes")
        if names_things and (odd := [key for key in mapping if not isinstance(key, str)]):
            raise InputError(
                f"YAML reads a name under {path} as the value {odd[0]}, as it does true, yes, on "
                "and numbers. Put the name in quotes."
            )


def replace_merged_covariates(config: DictConfig, quietly: bool = False) -> None:
    """Hydra merges {values: ...} into an inherited {uniform: ...}. Keep only the later one."""
    record: Any = OmegaConf.to_container(config)
    home, _, name = str((record.get("generator") or {}).get("_target_")).rpartition(".")
    if home == generators.__name__ and ".ready_made." in getattr(generators, name, int).__module__:
        for path, mapping in _mappings(record):
            if len(kinds := [key for key in mapping if key in KINDS]) > 1 and not path.startswith(
                SECTIONS[1:]
            ):
                if not quietly:
                    tell(f"{path} is drawn as {kinds[-1]}, in place of {' and '.join(kinds[:-1])}.")
                node = OmegaConf.select(config, path)
                OmegaConf.set_struct(node, False)
                for kind in kinds[:-1]:
                    del node[kind]
                if kinds[-1] != "values":
                    node.pop("probabilities", None)


def _mappings(node: Any) -> Iterator[tuple[str, dict[Any, Any]]]:
    return ((path, part) for path, part in parts_of(node) if isinstance(part, dict))
