"""Fitted models as versioned JSON. Loading reads numbers and text, and never runs code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.catalogue import SAVED, estimator_class
from ltrcsim.models.competing_risks import CompetingRisks
from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.steps.chain import Steps
from ltrcsim.models.steps.preparation import FittedSteps
from ltrcsim.support.digests import digest
from ltrcsim.support.earlier_defaults import with_earlier_defaults
from ltrcsim.support.files import write_atomically
from ltrcsim.support.json_arrays import require
from ltrcsim.support.words import listing

FORMAT, VERSION = "ltrcsim-model", 5
MODEL_FILE = "model.json"


def save_model(model: Estimator | Steps, path: str | Path, *, patient_data: bool = False) -> None:
    """Write a fitted model to a JSON file that every later release can read.

    Parameters
    ----------
    model : estimator
        Any of ltrcsim's estimators that predicts, fitted. It may be inside `Steps`.
    path : str or Path
        The file to write.
    patient_data : bool, default False
        Whether the file may hold single patients' follow-up and leaves. A forest needs that with
        `shrinkage=0`, or with leaves of under five rows.
    """
    if not patient_data:
        require_no_patient_data(model)
    write_atomically(Path(path), model_as_text(model))


def require_no_patient_data(model: Any) -> None:
    """Refuse a model, fitted or not, whose file would hold single patients' rows."""
    while isinstance(model, Steps | CompetingRisks):
        model = getattr(model, "estimator_", model.estimator)
    if getattr(model, "needs_patient_data", False):
        raise InputError(
            "With shrinkage=0, or leaves of under five rows, a forest's file holds single "
            "patients' follow-up and leaves. Use the defaults or, to save it all the same, pass "
            "patient_data=True, or --patient-data on the command line."
        )


def model_as_text(model: Any) -> str:
    return json.dumps(model_to_dict(model), allow_nan=False) + "\n"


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
    content = _content(model)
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
        return _restored(document["model"], document["version"])
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is damaged or was edited: {cause}.") from error


def checksum(content: Any) -> str:
    """Unchanged by tools that reformat JSON, which may write 2.0 as 2."""
    return digest(json.loads(json.dumps(content), parse_int=float), 32)


def _content(model: Any) -> dict[str, Any]:
    if not (isinstance(model, Steps) and type(model).__module__.startswith("ltrcsim.")):
        return _description(model) | model.saved_state()
    return {
        "estimator": Steps.__name__,
        "fitted": _content(model.fitted_estimator),
        "steps": _plain(model.preparation_.written),
        "preparation": model.preparation_.saved_state(),
    }


def _restored(content: dict[str, Any], version: int) -> Any:
    if content["estimator"] == Steps.__name__:
        preparation = FittedSteps.restored(content["steps"], content["preparation"])
        return Steps.around(_restored(content["fitted"], version), preparation)
    model = _unfitted(content, version)
    model.restore(content, version)
    landmark = content.get("landmark")  # up to format 4
    return model if landmark is None else Steps.after_a_landmark(landmark, model)


def _plain(setting: Any) -> Any:
    """A step's setting, without numpy's types."""
    if isinstance(setting, Mapping):
        return {str(key): _plain(part) for key, part in setting.items()}
    if isinstance(setting, list | tuple):
        return [_plain(part) for part in setting]
    return setting.item() if isinstance(setting, np.generic) else setting


def _description(model: Any) -> dict[str, Any]:
    name = type(model).__name__
    if name not in SAVED or type(model) is not estimator_class(name):
        raise InputError(f"Only {listing(SAVED, 20)} can be saved, not {name}.")
    parameters = {key: _parameter(value) for key, value in model.get_params(deep=False).items()}
    return {"estimator": name, "parameters": parameters}


def _parameter(value: Any) -> Any:
    """A splitter or a random generator is recorded by name: only refitting would need it."""
    if isinstance(value, Estimator):
        return _description(value)
    if isinstance(value, Mapping):
        return {str(key): _parameter(part) for key, part in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"


def _unfitted(description: dict[str, Any], version: int) -> Any:
    require((name := description["estimator"]) in SAVED, "its estimator is unknown")
    # A model lists every parameter of its time, and some of format 5 have only those of 4.
    parameters = with_earlier_defaults(name, dict(description["parameters"]), min(version, 4))
    if "estimator" in parameters:
        parameters["estimator"] = _unfitted(parameters["estimator"], version)
    return estimator_class(name)(**parameters)
