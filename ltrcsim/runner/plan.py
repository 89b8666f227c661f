"""From one experiment's config to its manifest: every setting resolved, checked and keyed."""

import itertools
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from ltrcsim._checks import require_integer
from ltrcsim._digest import digest
from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.store.fingerprint import own_code, package_versions, plug_in_code
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.grid import Resolver, checked_grid, checked_layout, config_record, resolved
from ltrcsim.study.labels import read_labels
from ltrcsim.study.protocols import build, require_needs, targets
from ltrcsim.study.reference import read_reference
from ltrcsim.study.seeds import setting_key
from ltrcsim.study.setting import DATA, DATA_FACTS, Measurement, Setting, describe_values
from ltrcsim.study.true_design import leaf_densities, true_trees

MOST_TRIALS = 10_000_000


def plan_experiment(name: str, config: DictConfig, config_dirs: Sequence[Path] = ()) -> Manifest:
    for section, group in (("generator",) * 2, ("methods", "method"), ("outcomes", "outcome")):
        if not config.get(section):
            hint = "Does each config begin with its '# @package' line?"
            raise InputError(f"The experiment {name!r} has no {group}. {hint}")
    trials, seed = resolved(config, "trials"), resolved(config, "seed")
    require_integer("trials", trials, 1)
    require_integer("seed", seed, 0)
    if trials > MOST_TRIALS:
        raise InputError(f"trials can be at most {MOST_TRIALS:,}.")
    grid = checked_grid(config)
    manifest = Manifest(
        name,
        str(resolved(config, "title") or name),
        seed,
        config_record(config),
        package_versions(),
        trials,
        grid,
        checked_layout(resolved(config, "layout"), grid),
    )
    resolver = Resolver(config)
    code_of = cache(plug_in_code)
    build_once = cache(lambda role, name, spec: build(role, name, json.loads(spec)))
    generators = []
    for combination in itertools.product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        specs = resolver.at(values)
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
        generators.append(generator)
    _require_every_axis_used(manifest)
    return replace(
        manifest,
        true_trees=true_trees(generators),
        densities=leaf_densities([setting.values for setting in manifest.settings], generators),
        labels=read_labels(config, config_dirs),
        reference=read_reference(name, config, manifest.settings, config_dirs),
    )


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
