"""Which way an outcome is better. Only that decides a letter, bold type or a win."""

import re

from ltrcsim.analysis.results import SQUARED_ERROR, Results
from ltrcsim.study.setting import Setting

HIGHER, LOWER, NEITHER = "higher", "lower", "neither"
_DESCRIPTIONS = ("Chosen", "Leaves", "SplitsFirst", "Uses")  # these say what a model did


def better(results: Results, outcome: str, setting: Setting | None = None) -> str:
    """Without a setting, it is the direction wherever there is an effect."""
    if outcome.endswith(SQUARED_ERROR) and outcome not in results.plain_outcomes:
        return LOWER
    stated = results.manifest.layout.get("better") or {}
    for name in (outcome, results.whole_outcome(outcome)):
        if name in stated:
            return stated[name]
    kind = results.kind_of(outcome)
    settings = results.manifest.settings
    derived = settings[0].derived.get(outcome) if settings else None
    uses_p_values = derived is not None and re.search(r"\w\.p\b", str(derived))
    if kind == "Rejects" or (uses_p_values and outcome in results.rate_outcomes):
        # Where there is no effect, the test that rejects most often is not the best.
        return NEITHER if setting is not None and setting.no_effect else HIGHER
    if derived is not None or kind in _DESCRIPTIONS:
        return NEITHER
    if kind == "Selected":  # more of the true covariates, and fewer of the noise
        return HIGHER if outcome.endswith(".true") else LOWER
    return HIGHER if results.traits(outcome).get("higher_is_better") else LOWER
