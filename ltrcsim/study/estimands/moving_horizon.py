"""A restricted mean to the end of follow-up estimates another quantity in every trial."""

from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.models.groups.restricted_mean import FOLLOW_UP
from ltrcsim.study.comparable import our_name
from ltrcsim.study.protocols import parts_of
from ltrcsim.study.setting import Setting

_WITH_NO_EFFECT = {"difference": 0, "ratio": 1}  # at any horizon


def has_moving_horizon(method: Any) -> bool:
    """Whether a method's config has such a mean, at any depth."""
    return any(
        our_name(part) == "RestrictedMean" and part.get("horizon") == FOLLOW_UP
        for _, part in parts_of(method)
    )


def require_fixed_horizons(setting: Setting, name: str) -> None:
    """Refuse to judge such a mean against one true value, unless no effect makes that certain."""
    spec = setting.estimands[name]
    truth = spec.get("truth")
    outcome = setting.outcomes[spec.get("outcome", name)]
    is_by_trial = isinstance(truth, dict) and "method" in truth
    # A user's own outcome may allow for the horizon.
    if truth is None or is_by_trial or our_name(outcome) != "Estimate":
        return
    null_value = _WITH_NO_EFFECT.get(str(outcome["name"]).partition("_")[0])
    is_null = null_value is not None and (isinstance(truth, dict) or truth == null_value)
    for method in setting.methods_of(name):
        is_certain = is_null and method in setting.no_effect
        if has_moving_horizon(setting.methods[method]) and not is_certain:
            raise InputError(
                f"estimands.{name} has one true value for {setting}, but the horizon of {method} "
                f"is {FOLLOW_UP!r}, which differs from trial to trial. Give that method a number "
                "as its horizon, or leave the truth out and judge its test by the outcome "
                "`rejects`."
            )
