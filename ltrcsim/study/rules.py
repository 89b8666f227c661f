"""What a study sets in ltrcsim's own estimators, as ordinary parameters that the report shows.

Alone, a model may start its curves late where few are at risk. In a study that would change what
is estimated from one trial to the next. And a trial in which groups cannot be compared is one in
which a test does not reject.
"""

from typing import Any

from ltrcsim.models.catalogue import ESTIMATORS
from ltrcsim.study.comparable import our_name

RULES: dict[str, dict[str, Any]] = {
    **{name: {"given": 0} for name in (*ESTIMATORS.values(), "RestrictedMean")},
    "LogRank": {"allow_undefined": True},
}


def rules_for(spec: Any) -> dict[str, Any]:
    """The parameters that the study adds to one config. Those that it has are left as they are."""
    rules = RULES.get(our_name(spec), {})
    return {name: value for name, value in rules.items() if name not in spec}


def with_rules(spec: Any) -> Any:
    """A method's config, with the rules in every estimator of ours at any depth."""
    if isinstance(spec, list):
        return [with_rules(part) for part in spec]
    if not isinstance(spec, dict):
        return spec
    return {key: with_rules(part) for key, part in spec.items()} | rules_for(spec)
