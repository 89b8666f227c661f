"""The paper's names for config values. Any other name is shown as it is."""

from typing import Any

from ltrcsim._files import safe_name
from ltrcsim.survival.columns import label

_METHODS = {"ltrcit": "LTRCIT", "ltrcart": "LTRCART", "cox": "Cox"}
_NAMES = {
    "method": {
        **_METHODS,
        **{f"{method}_naive": f"{name} naive" for method, name in _METHODS.items()},
        "ltrcit_km": "LTRCIT KM",
        "ltrcit_testable": "LTRCIT testable",
        "ltrcart_step": "LTRCART step",
        "ltrcart_1se": "LTRCART 1-SE",
    },
    "distribution": {
        **{name: name.title() for name in ("exponential", "weibull", "gompertz")},
        **{name: name.title() for name in ("lognormal", "bathtub")},
        "weibull_i": "Weibull-I",
        "weibull_d": "Weibull-D",
    },
    "outcome": {
        "ibs": "IBS",
        "ibs_conditional": "conditional IBS",
        "recovered": "tree",
        "censoring_rate": "censored",
        "truncation_rate": "truncated",
        **{f"{verb}_x{j}": f"X{j}" for verb in ("uses", "splits") for j in range(1, 6)},
    },
}


def shown(axis: str, value: Any) -> str:
    return _NAMES.get(axis, {}).get(value, label(value))


def named(axis: str, value: Any) -> str:
    """With the axis too, unless the value explains itself."""
    return shown(axis, value) if axis in _NAMES else f"{axis} = {label(value)}"


def titled(title: str, values: dict[str, Any]) -> str:
    return f"{title}: {', '.join(named(*item) for item in values.items())}" if values else title


def file_stem(first: str, values: dict[str, Any] | None = None) -> str:
    parts = (f"{axis}_{label(value)}" for axis, value in (values or {}).items())
    return safe_name("-".join([first, *parts]))
