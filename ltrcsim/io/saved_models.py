"""Fitted models as versioned JSON. Loading reads numbers and text, and never runs code."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ltrcsim._digest import digest
from ltrcsim._files import write_atomically
from ltrcsim.errors import InputError
from ltrcsim.models.base import SurvivalEstimator
from ltrcsim.models.covariates import Covariate, Kind, Schema
from ltrcsim.models.cox import CoxFit, CoxPH, term_names
from ltrcsim.models.kernels.nodes import LEAF, LEVEL_SIDE, NODE
from ltrcsim.models.ltrcart import LTRCART
from ltrcsim.models.ltrcit import LTRCIT
from ltrcsim.models.pruning import PruningPath
from ltrcsim.models.tree import Tree
from ltrcsim.survival.risk_sets import RiskTable

FORMAT, VERSION = "ltrcsim-model", 1

_ESTIMATORS: dict[str, Any] = {"LTRCIT": LTRCIT, "LTRCART": LTRCART, "CoxPH": CoxPH}
_GROWTH_ONLY = ("first", "end", "saturated")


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


def model_to_dict(model: Any) -> dict[str, Any]:
    if type(model) not in _ESTIMATORS.values():
        raise InputError(
            f"Only LTRCIT, LTRCART and CoxPH can be saved, not {type(model).__name__}."
        )
    model._require_fitted()
    content = {
        "estimator": type(model).__name__,
        "parameters": {name: _parameter(v) for name, v in model.get_params(deep=False).items()},
        "covariates": [{**asdict(c), "levels": list(c.levels)} for c in model._schema.covariates],
        "named": model._schema.named,
        "last_time": model._last_time,
    }
    if isinstance(model, CoxPH):
        content["cox"] = _lists(model._fit._asdict())
    else:
        content["tree"] = _tree_to_dict(model.tree_)
    if isinstance(model, LTRCART):
        content["pruning"] = _lists(model._path._asdict())
    return {"format": FORMAT, "version": VERSION, "checksum": checksum(content), "model": content}


def model_from_dict(document: Any, source: str) -> Any:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{source} is not an ltrcsim model file.")
    if document.get("version") != VERSION:
        raise InputError(
            f"{source} has model format version {document.get('version')!r}, and this release "
            f"reads version {VERSION}. Upgrade ltrcsim."
        )
    try:
        _require(checksum(document["model"]) == document["checksum"], "its checksum differs")
        return _rebuild(document["model"])
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is damaged or was edited: {cause}.") from error


def checksum(content: Any) -> str:
    """Unchanged by tools that reformat JSON, which may write 2.0 as 2."""
    return digest(json.loads(json.dumps(content), parse_int=float), 32)


def _parameter(value: Any) -> Any:
    """A splitter or a random generator is recorded by name: only refitting would need it."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"


def _lists(arrays: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so those go as text."""
    lists = {}
    for name, values in arrays.items():
        array = np.asarray(values)
        cells, special = array.astype(object), ~np.isfinite(array)
        cells[special] = array[special].astype(str)
        lists[name] = cells.tolist()
    return lists


def _fields(records: np.ndarray) -> list[str]:
    return [name for name in records.dtype.names or () if name not in _GROWTH_ONLY]


def _tree_to_dict(tree: Tree) -> dict[str, Any]:
    return {
        "nodes": _lists({name: tree.nodes[name] for name in _fields(tree.nodes)}),
        "levels": _lists({name: tree.levels[name] for name in _fields(tree.levels)}),
        "leaves": _lists(
            {"offsets": tree.offsets, "follow_up": tree.follow_up, **tree.table._asdict()}
        ),
    }


def _require(holds: Any, fault: str) -> None:
    if not np.all(holds):
        raise ValueError(fault)


def _array(values: Any, shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    array = np.array(values, dtype)
    _require(array.shape == shape, "an array has the wrong length")
    return array


def _records(columns: dict[str, Any], dtype: np.dtype) -> np.ndarray:
    records = np.zeros(max(map(len, columns.values())), dtype)
    for name in _fields(records):
        records[name] = _array(columns[name], records.shape, dtype[name])
    return records


def _rebuild(content: dict[str, Any]) -> Any:
    _require(content["estimator"] in _ESTIMATORS, "its estimator is unknown")
    model = _ESTIMATORS[content["estimator"]](**content["parameters"])
    covariates = tuple(
        Covariate(str(c["name"]), c["kind"], tuple(map(str, c["levels"])))
        for c in content["covariates"]
    )
    _require(
        covariates and [c.kind in get_args(Kind) for c in covariates], "a covariate is unknown"
    )
    model._schema = Schema(covariates, bool(content["named"]))
    model._last_time = float(content["last_time"])
    if isinstance(model, CoxPH):
        model._fit = _rebuild_cox(content["cox"], len(term_names(model._schema)))
    else:
        model.tree_ = _rebuild_tree(content["tree"], covariates)
    if isinstance(model, LTRCART):
        path = content["pruning"]
        shape = (len(path["penalty"]),)
        model._path = PruningPath(*(_array(path[name], shape) for name in PruningPath._fields))
    return model


def _rebuild_cox(saved: dict[str, Any], n_terms: int) -> CoxFit:
    coef, centre, scale = (_array(saved[name], (n_terms,)) for name in ("coef", "centre", "scale"))
    time, jump = (_array(saved[name], (len(saved["time"]),)) for name in ("time", "jump"))
    _require(np.isfinite([coef, centre, scale]), "a coefficient is not finite")
    _require((jump >= 0) & (np.diff(time, prepend=0) > 0), "the baseline hazard does not rise")
    factor = _array(saved["factor"], (n_terms, n_terms))
    return CoxFit(coef, centre, scale, factor, time, jump, float(saved["log_likelihood"]))


def _rebuild_tree(saved: dict[str, Any], covariates: tuple[Covariate, ...]) -> Tree:
    """Compiled code does not check its indices, so every one of them is checked here."""
    nodes, levels = _records(saved["nodes"], NODE), _records(saved["levels"], LEVEL_SIDE)
    parents = np.flatnonzero(nodes["feature"] != LEAF)
    splits, children = nodes[parents], 1 + 2 * np.arange(len(parents))
    _require(len(nodes) == 2 * len(splits) + 1, "the nodes do not form a tree")
    _require((splits["left"] == children) & (children > parents), "the nodes do not form a tree")
    _require(np.delete(nodes["left"], parents) == LEAF, "a leaf has children")
    _require((splits["feature"] >= 0) & (splits["feature"] < len(covariates)), "no such covariate")
    _require((nodes["first_level"] >= 0) & (nodes["end_level"] <= len(levels)), "no such level")

    leaves = saved["leaves"]
    size = len(leaves["time"])
    table = RiskTable(*(_array(leaves[name], (size,)) for name in RiskTable._fields))
    offsets = _array(leaves["offsets"], (len(nodes) + 1,), np.int64)
    in_range = (offsets >= 0) & (offsets <= size)
    _require(in_range & (np.diff(offsets, append=size) >= 0), "the leaves' curves overlap")
    _require((table.events > 0) & (table.events <= table.at_risk), "a risk set is impossible")
    follow_up = _array(leaves["follow_up"], (len(nodes), 2))
    return Tree(covariates, nodes, levels, offsets, table, follow_up)
