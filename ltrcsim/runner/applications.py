"""The paper's real-data analyses. Their results are stored in the manifest, as plain data."""

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import DictConfig

from ltrcsim._checks import require_integer
from ltrcsim._digest import digest
from ltrcsim._words import suggestion, tell
from ltrcsim.datasets.cohorts import load_dataset
from ltrcsim.errors import InputError, LtrcsimWarning
from ltrcsim.io.saved_models import model_to_dict
from ltrcsim.models.kernels.nodes import LEAF
from ltrcsim.models.tree import Tree
from ltrcsim.models.tree_estimator import TreeEstimator
from ltrcsim.models.tree_text import node_rules
from ltrcsim.runner.plan import config_record, resolved
from ltrcsim.store.fingerprint import own_code, package_versions
from ltrcsim.store.manifest import Manifest, read_manifest, write_manifest
from ltrcsim.study.protocols import build
from ltrcsim.study.seeds import stream_seed
from ltrcsim.study.trial import fit_copy
from ltrcsim.survival.columns import require_columns
from ltrcsim.survival.target import survival_target

_FOLLOW_UP = ["start", "stop", "event"]
_NEWTON = {"step_size": 0.5, "precision": 1e-14}  # lifelines' full step overshoots on small data


def is_applications(config: DictConfig) -> bool:
    return "cohorts" in config


def plan_applications(name: str, config: DictConfig) -> Manifest:
    keys = ("seed", "fold_seeds", "methods", "cohorts", "cox_tables")
    record = config_record(config) | {key: resolved(config, key) for key in keys}
    require_integer("seed", record["seed"], 0)
    require_integer("fold_seeds", record["fold_seeds"], 1)
    for method in {method for methods in record["cohorts"].values() for method in methods}:
        if method not in record["methods"]:
            raise InputError(
                f"There is no method {method!r}. {suggestion(method, record['methods'])}"
            )
        build("method", method, record["methods"][method])
    code = own_code("datasets/cohorts.py", "datasets/data/*.csv", "runner/applications.py")
    versions = package_versions()
    key = digest([[record[key] for key in keys], code, versions["lifelines"]])
    return Manifest(name, config.title, record["seed"], record, versions, analyses={"key": key})


def run_applications(manifest: Manifest, folder: Path) -> None:
    with suppress(FileNotFoundError, InputError):
        if read_manifest(folder).analyses.get("key") == manifest.analyses["key"]:
            tell(f"{manifest.name}: stored results reused")
            return
    tell(f"{manifest.name}: fitting the real cohorts")
    config = manifest.config
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        trees = [
            _fit_trees(cohort, method, config)
            for cohort, methods in config["cohorts"].items()
            for method in methods
        ]
    tables = {name: _cox_table(**spec) for name, spec in config["cox_tables"].items()}
    analyses = {**manifest.analyses, "trees": trees, "cox_tables": tables}
    write_manifest(folder, replace(manifest, analyses=analyses))


def _target(rows: pd.DataFrame) -> np.ndarray:
    return survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])


def _fit_trees(cohort: str, name: str, config: dict[str, Any]) -> dict[str, Any]:
    """The most frequent tree in full, and the splits of every fit, that tree's first."""
    rows, method = load_dataset(cohort), build("method", name, config["methods"][name])
    X, y = rows.drop(columns=["id", *_FOLLOW_UP]), _target(rows)
    repeats = config["fold_seeds"] if hasattr(method, "random_state") else 1
    seeds = (stream_seed(config["seed"], cohort, repeat, "fit") for repeat in range(repeats))
    models = [fit_copy(method, X, y, seed % 2**32) for seed in seeds]
    if not isinstance(models[0], TreeEstimator):
        raise InputError(f"cohorts.{cohort} takes only LTRCIT and LTRCART, and {name} is neither.")
    splits = [_splits(model.tree_) for model in models]
    usual = splits.index(max(splits, key=splits.count))
    fits = [splits.pop(usual), *splits]
    return {"cohort": cohort, "method": name, "model": model_to_dict(models[usual]), "fits": fits}


def _splits(tree: Tree) -> list[dict[str, Any]]:
    """The root's split comes first."""
    rules = node_rules(tree)
    return [
        {
            "covariate": tree.covariates[tree.feature[node]].name,
            "left": rules[tree.children_left[node]][-1],
            "under": rules[node],
        }
        for node in np.flatnonzero(tree.feature != LEAF).tolist()
    ]


def _term(rows: pd.DataFrame, term: str) -> pd.Series:
    product = pd.Series(1.0, rows.index)
    for factor in term.split("*"):
        column, _, level = factor.partition("=")
        require_columns(rows, column)
        product *= (rows[column].astype(str) == level) if level else rows[column]
    return product


def _cox_table(
    data: str, terms: list[str], only: str | None = None, schoenfeld: bool = False
) -> dict[str, Any]:
    from lifelines import CoxTimeVaryingFitter

    from ltrcsim.models.schoenfeld import schoenfeld_test

    rows = load_dataset(data)
    rows = rows if only is None else rows[_term(rows, only) == 1]
    frame = rows[_FOLLOW_UP].assign(**{term: _term(rows, term) for term in terms}).dropna()
    with warnings.catch_warnings(action="ignore"):
        fit = CoxTimeVaryingFitter().fit(frame, "event", "start", "stop", fit_options=_NEWTON)
    table = fit.summary.loc[terms, ["coef", "se(coef)", "z", "p"]].rename(
        columns={"se(coef)": "se"}
    )
    tests = []
    if schoenfeld:
        columns = [term.partition("=")[0] for term in terms]
        groups = {name: [j for j, c in enumerate(columns) if c == name] for name in columns}
        z, coef = frame[terms].to_numpy(), table["coef"].to_numpy()
        tests = schoenfeld_test(z, _target(frame), coef, groups)
    return {
        "rows": len(frame),
        "events": int(frame["event"].sum()),
        "terms": table.rename_axis("term").reset_index().to_dict("records"),
        "schoenfeld": tests,
    }
