"""What an experiment is to be compared with: published values, claims and other experiments.

All of it goes into the manifest as plain data, so that a report needs no config folder.
"""

import itertools
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ltrcsim.errors import InputError
from ltrcsim.study.config.compose import load_experiment
from ltrcsim.study.config.folders import find_file, options, read_yaml
from ltrcsim.study.config.grid import (
    RUN_KEYS,
    Resolver,
    checked_grid,
    declared,
    refers_to,
    resolved,
)
from ltrcsim.study.config.keys import replace_merged_covariates
from ltrcsim.study.derived import DERIVED
from ltrcsim.study.estimands.measures import MEASURES
from ltrcsim.study.reference.published_values import read_values
from ltrcsim.study.setting import Setting
from ltrcsim.support.checks import require_choice, require_integer, require_keys, require_number
from ltrcsim.support.words import counted, quoted, suggestion, tell
from ltrcsim.survival.columns import label

_PUBLISHED_KEYS = ("source", "design", "values", "trials", "rounding", "outcome", "noun")
_PUBLISHED_MORE = ("judge", "not_judged", "notes", "together_with")
_SHIFT_KEYS = ("section", "title", "outcome", "design", "baseline", "choices")
_OF_A_TREE = ("cohort", "method")
# The required and the optional keys of each kind of check.
CHECK_KEYS = {
    "beats": (("pairs",), ("outcome", "where", "higher_is_better")),
    "never_loses": (("pairs",), ("outcome", "where", "higher_is_better")),
    "gap_grows": (("pairs", "along"), ("outcome", "where", "higher_is_better")),
    "selects": (("method", "evenly"), ("where",)),
    "splits_first": ((*_OF_A_TREE, "left"), ()),
    "uses": ((*_OF_A_TREE, "covariates"), ()),
    "avoids": ((*_OF_A_TREE, "covariate"), ()),
    "uses_only_under": ((*_OF_A_TREE, "covariate", "condition"), ()),
}


def read_reference(
    name: str,
    config: DictConfig,
    settings: list[Setting],
    config_dirs: Sequence[Path] = (),
    from_config: bool = False,
) -> dict[str, Any]:
    """`settings` are the run's, and `config` is that of the experiment that declares the rest.

    `from_config` says that the settings were resolved from this very config, and not stored.
    """
    reference: dict[str, Any] = {}
    if (shifts := declared(config, "shifts")) is not None:
        require_keys("shifts", shifts, _SHIFT_KEYS)
        reference["shifts"] = shifts
    published, claims = declared(config, "published"), declared(config, "claims")
    if published is None and claims is None:
        return reference
    published = published or {}
    require_keys("published", published, (), (*_PUBLISHED_KEYS, *_PUBLISHED_MORE))
    design = _design(published.get("design"), name, config_dirs)
    grid = checked_grid(design)
    reference |= {"source": str(config.title or name), **published}
    reference |= {"claims": list(_checks(claims or [], name, design, config_dirs))}
    if "values" in published:
        require_integer("published.trials", published.get("trials", 2), 2)
        require_number("published.rounding", published.get("rounding", 0), 0)
        keys = [*grid, "method", "outcome", "estimand", "measure"] if settings else None
        table = read_values(find_file(published["values"], config_dirs), published, keys)
        reference["values"] = table
        if settings:
            _complete_cells(table, published, design)
    if from_config and _deciding(config) == _deciding(design):  # spares resolving the grid again
        return reference | {"other_design": {}, "other_methods": {}}
    return reference | _differences(config, settings, design)


def _design(declared_name: str | None, name: str, config_dirs: Sequence[Path]) -> DictConfig:
    """A shipped design is taken from the shipped files, whatever a user's folder replaces."""
    if declared_name in options("experiment"):
        config_dirs = ()
    by_folder = {option.replace("/", "_"): option for option in options("experiment", config_dirs)}
    design = load_experiment(declared_name or by_folder[name], config_dirs)
    replace_merged_covariates(design, quietly=True)
    return design


def _complete_cells(table: dict[str, list[Any]], spec: dict[str, Any], design: DictConfig) -> None:
    """Fill in a column that has only one possible value, and refuse any other that is absent."""
    levels = {**checked_grid(design), "method": list(design.methods)}
    if "measure" in table and "measure" not in levels:
        levels["estimand"] = list(design.get("estimands") or ["none"])
        _skip_unknown(table, "measure", ["truth", *MEASURES], spec["values"])
    else:
        levels["outcome"] = (
            [spec["outcome"]] if "outcome" in spec else list(design.get("outcomes", [""]))
        )
    for axis, values in levels.items():
        if axis not in table and len(values) > 1:
            raise InputError(f"{spec['values']} needs the column {axis!r}.")
        table.setdefault(axis, [str(values[0])] * len(table["published"]))
    for axis, values in checked_grid(design).items():
        table[axis] = [_as_on_axis(text, values) for text in table[axis]]
        if strays := sorted(set(table[axis]) - {*map(label, values), *map(str, values)}):
            tell(
                f"{spec['values']}: no setting has {axis} {quoted(strays)}, so it is not compared."
            )
    require_keys("published.judge", spec.get("judge", {}), (), list(table))
    _skip_unknown(table, "method", [*design.methods, DERIVED], spec["values"])


def _skip_unknown(table: dict[str, list[Any]], column: str, known: list[str], file: str) -> None:
    """A paper may have more methods or measures than its reproduction."""
    unknown = sorted(set(table[column]) - set(known))
    if unknown and len(unknown) == len(set(table[column])):
        advice = suggestion(unknown[0], known)
        raise InputError(f"{file} names only the unknown {column} {quoted(unknown)}. {advice}")
    for name in unknown:
        cells = counted(table[column].count(name), "cell")
        tell(
            f"{file}: skipping {cells} of the unknown {column} {name!r}. {suggestion(name, known)}"
        )
    is_known = [name in known for name in table[column]]
    for key, values in table.items():
        table[key] = list(itertools.compress(values, is_known))


def _as_on_axis(text: str, values: list[Any]) -> str:
    """A number may have a decimal comma, or further zeros."""
    with suppress(ValueError):
        if (number := float(text.replace(",", "."))) in values:
            return label(number)
    return text


def _checks(
    claims: Any, name: str, design: DictConfig, config_dirs: Sequence[Path]
) -> Iterator[dict[str, Any]]:
    """The checks that concern this experiment, each with its claim's number and text."""
    claims = read_yaml(find_file(claims, config_dirs)) if isinstance(claims, str) else claims
    if not isinstance(claims, list):
        raise InputError("claims must be a list, or the name of a YAML file that holds one.")
    for number, claim in enumerate(claims, 1):
        require_keys(f"Claim {number}", claim, ("text", "checks"))
        for check in claim["checks"]:
            where = f"A check of claim {number}"
            kind = check.get("kind") if isinstance(check, dict) else None
            require_choice(f"The kind of a check of claim {number}", kind, *CHECK_KEYS)
            required, optional = CHECK_KEYS[check["kind"]]
            require_keys(where, check, ("kind", *required), ("label", "experiment", *optional))
            if check.get("experiment", name) == name:
                if "outcome" in optional and "outcome" not in check:
                    check = {**check, "outcome": _only_outcome(where, design)}
                _require_known_names(where, check, design)
                yield {"claim": number, "text": claim["text"], "label": claim["text"], **check}


def _only_outcome(where: str, design: DictConfig) -> str:
    if len(outcomes := list(design.get("outcomes", {}))) != 1:
        raise InputError(f"{where} needs an outcome, one of {quoted(outcomes)}.")
    return outcomes[0]


def _require_known_names(where: str, check: dict[str, Any], design: DictConfig) -> None:
    """A misspelt name would otherwise leave the claim out of the report, or some of its cases."""
    pairs, rules, grid = check.get("pairs", []), check.get("where", []), checked_grid(design)
    if not isinstance(pairs, list) or any(not isinstance(p, list) or len(p) != 2 for p in pairs):
        raise InputError(f"{where} needs pairs in the form [[first, second], ...].")
    if not isinstance(rules, list) or not all(isinstance(rule, dict) for rule in rules):
        raise InputError(f"{where} needs where in the form [{{axis: [value, ...]}}, ...].")
    methods = [method for pair in pairs for method in pair]
    named = [("method", m, list(design.methods)) for m in [*methods, check.get("method")]]
    named += [("axis", axis, list(grid)) for axis in [check.get("along")]]
    for axis, values in (item for rule in rules for item in rule.items()):
        named += [("axis", axis, list(grid))]
        values = values if isinstance(values, list) else [values]
        named += [(axis, value, grid.get(axis, [])) for value in values]
    if "outcome" in check:
        named += [
            (
                "outcome",
                check["outcome"].partition(".")[0],
                [*design.get("outcomes", []), *design.get("derived", [])],
            )
        ]
    for what, value, known in named:
        if value is not None and value not in known:
            advice = suggestion(str(value), map(str, known))
            raise InputError(f"{where} names the unknown {what} {value!r}. {advice}")


def _differences(config: DictConfig, settings: list[Setting], design: DictConfig) -> dict[str, Any]:
    """`other_design` holds what forbids a verdict, and `other_methods` what a verdict names."""
    if not settings:
        sections = ("methods", "analysis")
        ours, theirs = ({key: resolved(c, key) for key in sections} for c in (config, design))
        changes = dict(_changed(ours, theirs))
        return {"other_methods": {k: v for k, v in changes.items() if not v.startswith("absent")}}
    grid = checked_grid(design)
    changes = {f"grid.{axis}": "differs" for axis in sorted(set(grid) ^ set(settings[0].values))}
    resolver = Resolver(design)
    is_design = {"generator", "outcomes", "estimands", "derived", "grid", "test_set"}
    # A setting off the design's grid has no published values, and may not even resolve there.
    for setting in settings if not changes else ():
        if all(value in grid[axis] for axis, value in setting.values.items()):
            ours, theirs = vars(setting), resolver.at(setting.values)
            for section in ("methods", "outcomes"):
                theirs[section] = {k: v for k, v in theirs[section].items() if k in ours[section]}
            ours = ours | {s: {k: ours[s][k] for k in theirs[s]} for s in ("methods", "outcomes")}
            changes = dict(_changed({key: ours[key] for key in theirs}, theirs)) | changes
    return {
        "other_design": {k: v for k, v in changes.items() if k.partition(".")[0] in is_design},
        "other_methods": {k: v for k, v in changes.items() if k.startswith("methods.")},
    }


def _deciding(config: DictConfig) -> dict[str, Any]:
    """All that a setting can be resolved from. `trials` and `seed` count only if they are read."""
    whole: Any = OmegaConf.to_container(config)
    text = json.dumps(whole)
    unread = {key for key in (*RUN_KEYS, "trials", "seed") if not refers_to(text, key)}
    return {key: value for key, value in whole.items() if key not in unread}


def _changed(ours: Any, theirs: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each key at which two configs differ, with both values in words."""
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        ours, theirs = dict(enumerate(ours)), dict(enumerate(theirs))
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for part in {**theirs, **ours}:
            path = f"{key}.{part}" if key else str(part)
            yield from _changed(ours.get(part, "absent"), theirs.get(part, "absent"), path)
    elif ours != theirs and {str(ours), str(theirs)} != {"None", "absent"}:
        yield key, f"{ours}, not {theirs}"
