"""Experiments without trials, such as fits to real cohorts. The manifest stores their results."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from ltrcsim.errors import InputError, LtrcsimWarning
from ltrcsim.io.saved_models import model_to_dict
from ltrcsim.models.fitted.adapters import estimator_of
from ltrcsim.models.trees.estimator import TreeEstimator
from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.models.trees.text import node_rules
from ltrcsim.models.trees.tree import Tree
from ltrcsim.store.fingerprint import package_versions
from ltrcsim.store.manifest import Manifest, write_manifest
from ltrcsim.store.origin import adopt_origin
from ltrcsim.store.plug_in_code import PlugInCode
from ltrcsim.study.config.grid import config_record, declared, resolved
from ltrcsim.study.config.labels import read_labels
from ltrcsim.study.config.layout import checked_layout
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import build, describe, is_r_method
from ltrcsim.study.reference.declared import read_reference
from ltrcsim.study.rules import with_rules
from ltrcsim.study.seeds import stream_seed
from ltrcsim.study.timeouts import without_timeout
from ltrcsim.study.trial import fit_copy, unseeded_parts
from ltrcsim.support.checks import require_integer, require_keys
from ltrcsim.support.words import suggestion, tell
from ltrcsim.survival.cohort import Cohort


def is_analysis(config: DictConfig) -> bool:
    return "generator" not in config and declared(config, "analysis") is not None


def plan_analysis(
    name: str, config: DictConfig, config_dirs: Sequence[Path], sources: Sources
) -> Manifest:
    keys = ("seed", "methods", "analysis")
    record = config_record(config) | {key: resolved(config, key) or {} for key in keys[1:]}
    require_integer("seed", seed := resolved(config, "seed"), 0)
    # An override may give a method its limit throughout a suite. Here there is no trial to fail.
    record["methods"] = {
        method: spec if is_r_method(spec) else without_timeout(spec)
        for method, spec in record["methods"].items()
    }
    PlugInCode(sources).of([record["methods"], record["analysis"]])
    sources.refresh()
    for method, spec in record["methods"].items():
        build("method", method, spec)
    build("analysis", name, record["analysis"])
    return Manifest(
        name,
        str(resolved(config, "title") or name),
        seed,
        record,
        package_versions(),
        layout=checked_layout(resolved(config, "layout"), []),
        labels=read_labels(config, config_dirs),
        reference=read_reference(name, config, [], config_dirs),
    )


def run_analysis(manifest: Manifest, folder: Path) -> None:
    """An analysis is never reused, since nothing tells whether its data files have changed."""
    tell(f"{manifest.name}: running the analysis")
    methods = manifest.config["methods"]

    def fit(name: str, X: Any, y: np.ndarray, cohort: str = "", repeats: int = 1) -> list[Any]:
        if name not in methods:
            raise InputError(f"There is no method {name!r}. {suggestion(name, methods)}")
        method = build("method", name, with_rules(methods[name]))
        numbers = range(repeats if list(unseeded_parts(method)) else 1)
        seeds = (stream_seed(manifest.seed, cohort, number, "fit") for number in numbers)
        # An analysis passes no ids where it means the rows to be independent.
        rows = replace(Cohort.of(X, y), rows_are_stated=True)
        return [estimator_of(fit_copy(method, rows, seed % 2**32)) for seed in seeds]

    analysis = build("analysis", manifest.name, manifest.config["analysis"])
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        try:
            found = analysis.run(fit)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"The analysis {manifest.name} failed: {describe(error)}") from error
    require_keys("What an analysis returns", found, (), ("trees", "tables", "values", "details"))
    found["trees"] = [_stored_trees(**entry) for entry in found.get("trees", [])]
    plain = json.loads(json.dumps(found, default=lambda value: value.tolist()))
    adopt_origin(folder, write_manifest(folder, replace(manifest, analyses=plain)))


def _stored_trees(
    cohort: str, method: str, models: list[Any], labels: dict[str, str] | None = None
) -> dict[str, Any]:
    """The most frequent tree in full, and the splits of every fit, that tree's first."""
    if not isinstance(models[0], TreeEstimator):
        raise InputError(f"The trees of {cohort} must be LTRCIT or LTRCART; {method} is neither.")
    splits = [_splits(model.tree_) for model in models]
    usual = splits.index(max(splits, key=splits.count))
    fits = [splits.pop(usual), *splits]
    return {
        "cohort": cohort,
        "method": method,
        "model": model_to_dict(models[usual]),
        "fits": fits,
        "labels": labels or {},
    }


def _splits(tree: Tree) -> list[dict[str, Any]]:
    """The root's split comes first.

    `gaps` has the training values on either side of each numeric threshold, by its condition.
    """
    rules, splits = node_rules(tree), []
    gaps: dict[int, dict[str, list[float]]] = {0: {}}
    for node in np.flatnonzero(tree.feature != LEAF).tolist():
        covariate, left = tree.covariates[tree.feature[node]], int(tree.children_left[node])
        gap = [float(tree.nodes[side][node]) for side in ("below", "above")]
        for child in (left, left + 1):
            own = {rules[child][-1]: gap} if covariate.kind == "numeric" else {}
            gaps[child] = gaps[node] | own
        conditions = {"left": rules[left][-1], "under": rules[node], "gaps": gaps[left]}
        splits.append({"covariate": covariate.name, **conditions})
    return splits
