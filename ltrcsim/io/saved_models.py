"""Fitted models as versioned JSON. Loading reads numbers and text, and never runs code."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.io.saved_forests import forest_to_dict, rebuild_forest
from ltrcsim.models.core.covariates import Covariate, Kind, Schema
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.forests.estimator import ForestEstimator
from ltrcsim.models.forests.ltrc_forests import LTRCARTForest, LTRCITForest
from ltrcsim.models.regression.cox import CoxFit, CoxPH
from ltrcsim.models.regression.estimator import FitFacts, HazardRegression
from ltrcsim.models.regression.terms import term_names
from ltrcsim.models.regression.weibull import WeibullFit, WeibullPH
from ltrcsim.models.trees.kernels.nodes import LEAF, LEVEL_SIDE, NODE
from ltrcsim.models.trees.leaves import NodeSizes
from ltrcsim.models.trees.ltrcart import LTRCART
from ltrcsim.models.trees.ltrcit import LTRCIT
from ltrcsim.models.trees.pruning import PruningPath
from ltrcsim.models.trees.tree import Tree, nodes_from_version_1
from ltrcsim.support.digests import digest
from ltrcsim.support.files import write_atomically
from ltrcsim.support.json_arrays import as_array, as_lists, as_records, require, saved_fields
from ltrcsim.support.words import listing
from ltrcsim.survival.risk_sets import RiskTable
from ltrcsim.survival.time_scale import TimeScale

FORMAT, VERSION = "ltrcsim-model", 2
MODEL_FILE = "model.json"

_ESTIMATORS: dict[str, Any] = {
    "LTRCIT": LTRCIT,
    "LTRCART": LTRCART,
    "CoxPH": CoxPH,
    "WeibullPH": WeibullPH,
}
_ESTIMATORS |= {"LTRCITForest": LTRCITForest, "LTRCARTForest": LTRCARTForest}


def save_model(model: SurvivalEstimator, path: str | Path) -> None:
    """Write a fitted model to a JSON file that every later release can read.

    Parameters
    ----------
    model : estimator
        Any of ltrcsim's estimators, fitted.
    path : str or Path
        The file to write.

    Examples
    --------
    >>> from ltrcsim import CoxPH, save_model, survival_target
    >>> X = [[0], [0], [0], [1], [1], [1]]
    >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
    >>> model = CoxPH().fit(X, y)
    >>> save_model(model, "model.json")
    """
    write_atomically(Path(path), json.dumps(model_to_dict(model), allow_nan=False) + "\n")


def load_model(path: str | Path) -> Any:
    """Read a model that `save_model` or `fit` wrote. This never runs code from the file.

    Parameters
    ----------
    path : str or Path
        The JSON file.

    Returns
    -------
    estimator
        The fitted model.

    Examples
    --------
    >>> from ltrcsim import CoxPH, load_model, save_model, survival_target
    >>> X = [[0], [0], [0], [1], [1], [1]]
    >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
    >>> model = CoxPH().fit(X, y)
    >>> save_model(model, "model.json")
    >>> load_model("model.json").coef_.round(2)
    array([1.69])
    """
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a model file, or is damaged: {error}") from error
    return model_from_dict(document, str(path))


def model_file(path: Path) -> Path:
    """A saved model, given as its file or as the folder that `fit` wrote."""
    return path / MODEL_FILE if path.is_dir() else path


def model_to_dict(model: Any) -> dict[str, Any]:
    if type(model) not in _ESTIMATORS.values():
        raise InputError(f"Only {listing(_ESTIMATORS)} can be saved, not {type(model).__name__}.")
    model._require_fitted()
    content = {
        "estimator": type(model).__name__,
        "parameters": {name: _parameter(v) for name, v in model.get_params(deep=False).items()},
        "covariates": [{**asdict(c), "levels": list(c.levels)} for c in model._schema.covariates],
        "named": model._schema.named,
        "last_time": model._last_time,
        "robust": model._robust,
        "time_scale": model._time_scale and asdict(model._time_scale),
    }
    if isinstance(model, HazardRegression):
        content["facts"] = model._facts and as_lists(model._facts._asdict())
    if isinstance(model, CoxPH):
        content["cox"] = as_lists(model._fit._asdict() | {"trend_tests": model._tested()})
    elif isinstance(model, WeibullPH):
        content["weibull"] = as_lists(model._fit._asdict())
    elif isinstance(model, ForestEstimator):
        content["forest"] = forest_to_dict(model)
    else:
        sizes = model._node_sizes()
        content["tree"] = _tree_to_dict(model.tree_) | {
            "sizes": sizes and as_lists(sizes._asdict())
        }
    if isinstance(model, LTRCART):
        content["pruning"] = as_lists(model._path._asdict())
    return {"format": FORMAT, "version": VERSION, "checksum": checksum(content), "model": content}


def model_from_dict(document: Any, source: str) -> Any:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{source} is not an ltrcsim model file.")
    if document.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{source} has model format version {document.get('version')!r}, and this release "
            f"reads up to version {VERSION}. Upgrade ltrcsim."
        )
    try:
        require(checksum(document["model"]) == document["checksum"], "its checksum differs")
        return _rebuild(document["model"], document["version"])
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is damaged or was edited: {cause}.") from error


def checksum(content: Any) -> str:
    """Unchanged by tools that reformat JSON, which may write 2.0 as 2."""
    return digest(json.loads(json.dumps(content), parse_int=float), 32)


def _parameter(value: Any) -> Any:
    """A splitter or a random generator is recorded by name: only refitting would need it."""
    if isinstance(value, Mapping):
        return {str(key): _parameter(part) for key, part in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"


def _tree_to_dict(tree: Tree) -> dict[str, Any]:
    return {
        "nodes": as_lists({name: tree.nodes[name] for name in saved_fields(tree.nodes)}),
        "levels": as_lists({name: tree.levels[name] for name in saved_fields(tree.levels)}),
        "leaves": as_lists(
            {"offsets": tree.offsets, "follow_up": tree.follow_up, **tree.table._asdict()}
        ),
        "shrunk": tree.shrunk and as_lists({"offsets": tree.shrunk[0], **tree.shrunk[1]._asdict()}),
    }


def _rebuild(content: dict[str, Any], version: int) -> Any:
    require(content["estimator"] in _ESTIMATORS, "its estimator is unknown")
    model = _ESTIMATORS[content["estimator"]](**content["parameters"])
    covariates = tuple(
        Covariate(str(c["name"]), c["kind"], tuple(map(str, c["levels"])))
        for c in content["covariates"]
    )
    require(covariates and [c.kind in get_args(Kind) for c in covariates], "a covariate is unknown")
    model._schema = Schema(covariates, bool(content["named"]))
    model._last_time = float(content["last_time"])
    model._robust = bool(content.get("robust"))
    model._time_scale = TimeScale(**scale) if (scale := content.get("time_scale")) else None
    n_terms = len(term_names(model._schema))
    if facts := content.get("facts"):
        covariance = (
            as_array(facts["robust_covariance"], (n_terms, n_terms)) if model._robust else None
        )
        model._facts = FitFacts._make(
            [*(float(facts[k]) for k in FitFacts._fields[:-1]), covariance]
        )
    if isinstance(model, CoxPH):
        model._fit = _rebuild_cox(content["cox"], n_terms)
        if "trend_tests" in content["cox"]:
            model._trend_tests = np.array(content["cox"]["trend_tests"], float).tolist()
    elif isinstance(model, WeibullPH):
        saved = content["weibull"]
        shapes = [(n_terms,), (n_terms,), (n_terms, n_terms), (len(saved["time"]),), (), (), (), ()]
        pairs = zip(WeibullFit._fields, shapes, strict=True)
        model._fit = WeibullFit._make(as_array(saved[name], shape)[()] for name, shape in pairs)
    elif isinstance(model, ForestEstimator):
        rebuild_forest(model, content["forest"])
    else:
        model.tree_ = _rebuild_tree(content["tree"], covariates, version)
        if sizes := content["tree"].get("sizes"):
            model._sizes = NodeSizes(*(np.array(sizes[name], float) for name in NodeSizes._fields))
    if isinstance(model, LTRCART):
        path = content["pruning"]
        shape = (len(path["penalty"]),)
        model._path = PruningPath(*(as_array(path[name], shape) for name in PruningPath._fields))
    return model


def _rebuild_cox(saved: dict[str, Any], n_terms: int) -> CoxFit:
    coef, centre, scale = (
        as_array(saved[name], (n_terms,)) for name in ("coef", "centre", "scale")
    )
    time, jump = (as_array(saved[name], (len(saved["time"]),)) for name in ("time", "jump"))
    require(np.isfinite([coef, centre, scale]), "a coefficient is not finite")
    require((jump >= 0) & (np.diff(time, prepend=0) > 0), "the baseline hazard does not rise")
    factor = as_array(saved["factor"], (n_terms, n_terms))
    return CoxFit(coef, centre, scale, factor, time, jump, float(saved["log_likelihood"]))


def _rebuild_tree(saved: dict[str, Any], covariates: tuple[Covariate, ...], version: int) -> Tree:
    """Compiled code does not check its indices, so every one of them is checked here."""
    columns = saved["nodes"]
    if version == 1:
        columns = columns | {"has_missing": [False] * len(columns["feature"])}
    nodes, levels = as_records(columns, NODE), as_records(saved["levels"], LEVEL_SIDE)
    nodes = nodes_from_version_1(nodes) if version == 1 else nodes
    parents = np.flatnonzero(nodes["feature"] != LEAF)
    splits, children = nodes[parents], 1 + 2 * np.arange(len(parents))
    require(len(nodes) == 2 * len(splits) + 1, "the nodes do not form a tree")
    require((splits["left"] == children) & (children > parents), "the nodes do not form a tree")
    require(np.delete(nodes["left"], parents) == LEAF, "a leaf has children")
    require((splits["feature"] >= 0) & (splits["feature"] < len(covariates)), "no such covariate")
    require((nodes["first_level"] >= 0) & (nodes["end_level"] <= len(levels)), "no such level")

    follow_up = as_array(saved["leaves"]["follow_up"], (len(nodes), 2))
    shrunk = _risk_tables(saved["shrunk"], len(nodes)) if saved.get("shrunk") else None
    offsets, table = _risk_tables(saved["leaves"], len(nodes))
    return Tree(covariates, nodes, levels, offsets, table, follow_up, shrunk)


def _risk_tables(leaves: dict[str, Any], n_nodes: int) -> tuple[np.ndarray, RiskTable]:
    size = len(leaves["time"])
    table = RiskTable(*(as_array(leaves[name], (size,)) for name in RiskTable._fields))
    offsets = as_array(leaves["offsets"], (n_nodes + 1,), np.int64)
    in_range = (offsets >= 0) & (offsets <= size)
    require(in_range & (np.diff(offsets, append=size) >= 0), "the leaves' curves overlap")
    require((table.events > 0) & (table.events <= table.at_risk), "a risk set is impossible")
    return offsets, table
