"""What a parameter meant when a saved model or a stored run of an earlier format left it out."""

from typing import Any

_PAPERS_FOREST = {"shrinkage": 0, "surrogates": 0, "min_samples_leaf": None}
_WITH_VARIANCES = {
    *("CoxPH", "WeibullPH", "FineGray"),
    *("KaplanMeier", "AalenJohansen", "LogRank", "RestrictedMean"),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "FineGray": {"censoring": "unweighted"},
    "IntegratedBrier": {"rule": "ipred"},
    "IntegratedSquaredError": {"hold_flat": True},
    "IncidenceError": {"hold_flat": True},
    "LTRCIT": {"shrinkage": 0, "surrogates": 0},
    "LTRCART": {"shrinkage": 0, "surrogates": 0},
    "LTRCITForest": _PAPERS_FOREST,
    "LTRCARTForest": _PAPERS_FOREST,
}


def with_earlier_defaults(name: str, parameters: dict[str, Any], version: int) -> dict[str, Any]:
    """The `parameters` of our class `name`, with those that this format's defaults implied."""
    if name == "LTRCIT" and version <= 4:
        parameters = {"test": "permutation"} | parameters
    if version > 3:
        return parameters
    if name == "Weighted" and _has_robust_variances(inner := parameters["estimator"]):
        return parameters | {"estimator": inner | {"robust": "sandwich"}}
    return _DEFAULTS.get(name, {}) | parameters


def _has_robust_variances(spec: dict[str, Any]) -> bool:
    target = spec.get("_target_", "")
    is_ours = target.startswith("ltrcsim.") and target.rpartition(".")[2] in _WITH_VARIANCES
    return is_ours and spec.get("robust") is not False
