"""The look-ups that a config can call, as in ${pick:${designs},${setting.distribution}}."""

from typing import Any

from omegaconf import DictConfig, OmegaConf

from ltrcsim.errors import InputError
from ltrcsim.generators.censoring import HIGHEST_RATE
from ltrcsim.support.words import quoted, suggestion


def register_resolvers() -> None:
    OmegaConf.register_new_resolver("pick", _pick, replace=True)
    OmegaConf.register_new_resolver("censoring_mean", _censoring_mean, replace=True)
    OmegaConf.register_new_resolver("censoring_rate", _censoring_rate, replace=True)


def _pick(table: Any, *keys: Any) -> Any:
    """${pick:table,key,...}: a look-up that says what the choices are."""
    for key in keys:
        if key not in list(table):
            advice = suggestion(str(key), map(str, table))
            raise InputError(f"the design does not define {key!r}. {advice}")
        table = table[key]
    return table


def _censoring_mean(table: Any, *keys: Any) -> Any:
    """${censoring_mean:table,key,...,level}: as pick, but null if the level is a rate."""
    means = _pick(table, *keys[:-1])
    level = keys[-1]
    if level in list(means):
        return means[level]
    if _is_rate(level):
        return None
    choices = suggestion(level, map(str, means)) if isinstance(level, str) else ""
    choices = choices or f"Choose from {quoted(means)}."
    raise InputError(
        f"the design does not define {level!r}. {choices} Or give the share that is censored, "
        f"from 0 to {HIGHEST_RATE:g}, as in 0.35 for 35%."
    )


def _censoring_rate(axis: str, *, _parent_: DictConfig, _root_: DictConfig) -> float | None:
    """${censoring_rate:axis}: the axis's value, where the censoring_mean beside it finds no mean.

    The axis comes by name, and is read only then, since a study with its own mean need not have it.
    """
    is_looked_up = OmegaConf.is_interpolation(_parent_, "censoring_mean")
    if not is_looked_up or _parent_.censoring_mean is not None:
        return None
    level = OmegaConf.select(_root_, f"setting.{axis}")
    return level if _is_rate(level) else None


def _is_rate(level: Any) -> bool:
    return type(level) in (int, float) and 0 <= level <= HIGHEST_RATE
