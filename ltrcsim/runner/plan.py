"""From one experiment's config to its manifest: every setting resolved, checked and keyed."""

import copy
import itertools
import json
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ltrcsim._checks import require_integer
from ltrcsim._digest import digest
from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.store.fingerprint import own_code, package_versions, plug_in_code
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.protocols import build, require_needs, targets
from ltrcsim.study.seeds import setting_key
from ltrcsim.study.setting import DATA, DATA_FACTS, Measurement, Setting, describe_values

MOST_SETTINGS = 100_000
MOST_TRIALS = 10_000_000
_RESERVED = {"experiment", "method", "outcome", "mean", "mcse", "trials", "failed"}
_RESERVED |= {"trial", "value", "error", "other", "published", "p", "z", "pairs", "table"}
_OF_ONE_PROCESS = ("out", "jobs", "chunk", "shard", "shards", "figures", "cluster", "setting")


def plan_experiment(name: str, config: DictConfig) -> Manifest:
    for section, group in (("generator",) * 2, ("methods", "method"), ("outcomes", "outcome")):
        if not config.get(section):
            hint = "Does each config begin with its '# @package' line?"
            raise InputError(f"The experiment {name!r} has no {group}. {hint}")
    trials, seed = resolved(config, "trials"), resolved(config, "seed")
    require_integer("trials", trials, 1)
    require_integer("seed", seed, 0)
    if trials > MOST_TRIALS:
        raise InputError(f"trials can be at most {MOST_TRIALS:,}.")
    grid = _checked_grid(config)
    manifest = Manifest(
        name,
        str(resolved(config, "title") or name),
        seed,
        config_record(config),
        package_versions(),
        trials,
        grid,
        _checked_layout(resolved(config, "layout"), grid),
    )
    config = copy.deepcopy(config)
    OmegaConf.set_struct(config, False)
    code_of = cache(plug_in_code)
    build_once = cache(lambda role, name, spec: build(role, name, json.loads(spec)))
    fixed: dict[str, Any] = {}
    for combination in itertools.product(*grid.values()):
        values = config.setting = dict(zip(grid, combination, strict=True))
        specs = {
            section: fixed.get(section) or resolved(config, section)
            for section in ("generator", "methods", "outcomes")
        }
        fixed = {k: v for k, v in specs.items() if "${" not in json.dumps(manifest.config[k])}
        generator = build("generator", f"for {describe_values(values) or name}", specs["generator"])
        for method, spec in specs["methods"].items():
            build_once("method", method, json.dumps(spec))
        for outcome, spec in specs["outcomes"].items():
            try:
                require_needs(
                    build_once("outcome", outcome, json.dumps(spec)), "generator", generator
                )
            except ProtocolError as error:
                raise ProtocolError(f"The outcome {outcome} cannot be used: {error}") from error
        measurements = _measurements(seed, specs, code_of)
        manifest.settings.append(
            Setting(setting_key(values), values, **specs, measurements=measurements)
        )
        _record_true_design(manifest, values, generator)
    _require_every_axis_used(manifest)
    return manifest


def resolved(config: DictConfig, key: str) -> Any:
    try:
        value = config[key]
        if OmegaConf.is_config(value):
            return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        return value
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0].rpartition("while resolving interpolation: ")[2]
        raise InputError(f"Cannot resolve {key}: {cause}") from error


def config_record(config: DictConfig) -> dict[str, Any]:
    """The config as JSON holds it, less the keys that cannot change a result."""
    whole: Any = OmegaConf.to_container(config)
    return json.loads(json.dumps({k: v for k, v in whole.items() if k not in _OF_ONE_PROCESS}))


def _checked_grid(config: DictConfig) -> dict[str, list[Any]]:
    grid, size = resolved(config, "grid"), 1
    if not isinstance(grid, dict):
        raise InputError("grid must map each name to a list of values.")
    for axis, values in grid.items():
        values = grid[axis] = values if isinstance(values, list) else [values]
        if axis in _RESERVED:
            raise InputError(f"grid.{axis} would clash with a column of the results. Rename it.")
        if not values or not all(isinstance(value, str | int | float) for value in values):
            raise InputError(f"grid.{axis} must list one or more numbers or words, not {values}.")
        if len(set(values)) < len(values):
            raise InputError(f"grid.{axis} repeats a value: {values}.")
        size *= len(values)
    if size > MOST_SETTINGS:
        raise InputError(f"The grid has {size:,} settings, and the limit is {MOST_SETTINGS:,}.")
    return grid


def _checked_layout(layout: Any, grid: dict[str, Any]) -> dict[str, Any]:
    try:
        table, boxplots = layout["table"], layout["boxplots"]
        of_table = [*map(str, table.get("rows", [])), *map(str, table.get("columns", []))]
        of_boxplots = list(map(str, boxplots.values()))
    except (AttributeError, LookupError, TypeError) as error:
        raise InputError(
            "layout needs a table and boxplots, each with rows and columns."
        ) from error
    for axes, known in ((of_table, [*grid, "method", "outcome"]), (of_boxplots, list(grid))):
        if len(set(axes)) < len(axes) or not set(axes) <= set(known):
            raise InputError(f"layout must use each of {known} at most once, not {axes}.")
    return layout


def _require_every_axis_used(manifest: Manifest) -> None:
    text = json.dumps(manifest.config)
    for axis, values in manifest.grid.items():
        if len(values) > 1 and f"setting.{axis}" not in text and "${setting}" not in text:
            raise InputError(f"Nothing uses grid.{axis}. Refer to it as ${{setting.{axis}}}.")


def _measurements(
    seed: int, specs: dict[str, Any], code_of: Callable[[str], str]
) -> list[Measurement]:
    def measurement(method: str, outcome: str) -> Measurement:
        design = specs["generator"]
        fitted = [method, specs["methods"].get(method)]
        measured = [outcome, specs["outcomes"].get(outcome) if method != DATA else None]
        code = [own_code(), *map(code_of, targets([design, fitted, measured]))]
        # A design's digest keeps its order, since that is the order of the covariates.
        parts = (json.dumps(design), fitted, measured, code)
        return Measurement(method, outcome, "-".join([str(seed), *(digest(p, 10) for p in parts)]))

    pairs = itertools.product(specs["methods"], specs["outcomes"])
    return [measurement(*pair) for pair in (*((DATA, fact) for fact in DATA_FACTS), *pairs)]


def _record_true_design(manifest: Manifest, values: dict[str, Any], generator: Any) -> None:
    """Record the true trees and leaf densities, so that a report needs no generator."""
    for tree in getattr(generator, "true_trees", []):
        if tree not in manifest.true_trees:
            manifest.true_trees.append(tree)
    leaves, name = getattr(generator, "leaf_distributions", []), str(values.get("distribution", ""))
    if leaves and name not in manifest.densities:
        longest = max(np.quantile(leaf.draw(np.random.default_rng(0), 999), 0.8) for leaf in leaves)
        edges = np.linspace(0, longest, 201)
        mass = [-np.diff(np.exp(-leaf.cumulative_hazard(edges))) for leaf in leaves]
        manifest.densities[name] = {
            "time": ((edges[1:] + edges[:-1]) / 2).round(5).tolist(),
            "leaves": (np.array(mass) / edges[1]).round(5).tolist(),
        }
