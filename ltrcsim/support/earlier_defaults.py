"""What a parameter meant when a saved model or a stored run of format 3 or earlier left it out."""

from typing import Any

_PAPERS_FOREST = {"shrinkage": 0, "min_samples_leaf": None}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "LTRCIT": {"shrinkage": 0},
    "LTRCART": {"shrinkage": 0},
    "LTRCITForest": _PAPERS_FOREST,
    "LTRCARTForest": _PAPERS_FOREST,
}


def with_earlier_defaults(name: str, parameters: dict[str, Any], version: int) -> dict[str, Any]:
    """The `parameters` of our class `name`, with those that this format's defaults implied."""
    return _DEFAULTS.get(name, {}) | parameters if version <= 3 else parameters
