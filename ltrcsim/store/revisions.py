"""The revision of each generator, method and outcome of ours.

Raise one when its results change, and at no other time. Stored trials that used it are then
computed again. tests/store/test_revisions.py fails if results change and the revision does not.
"""

from collections.abc import Iterable

REVISIONS = {
    "AalenJohansen": 2,
    "AUC": 1,
    "Adapter": 2,  # revision 1 renamed the covariates, and ranked some searches backwards
    "Bathtub": 1,
    "Brier": 1,
    "Chosen": 2,
    "Coefficient": 3,
    "CompetingRisks": 3,
    "Concordance": 3,
    "CoxPH": 2,
    "Design": 2,
    "Estimate": 1,
    "Exponential": 1,
    "FineGray": 2,
    "Gompertz": 1,
    "Incidence": 3,
    "IncidenceError": 4,
    "IntegratedBrier": 4,
    "IntegratedSquaredError": 5,
    "KaplanMeier": 3,
    "LTRCART": 2,
    "LTRCARTForest": 4,
    "LTRCIT": 3,
    "LTRCITForest": 4,
    "Leaves": 1,
    "LeftTruncated": 1,
    "LogNormal": 1,
    "LogRank": 3,
    "LogScore": 4,
    "Median": 1,
    "Naive": 3,
    "Oracle": 1,
    "PiecewiseExponential": 1,
    "ProportionalHazards": 1,
    "R": 3,
    "Recovered": 1,
    "Rejects": 3,
    "RestrictedMean": 2,
    "Selected": 2,
    "SplitsFirst": 1,
    "Steps": 2,
    "Survival": 1,
    "ThetaTimes": 1,
    "TimeVarying": 1,
    "TreeTimes": 1,
    "UnrelatedTimes": 1,
    "Uses": 1,
    "Weibull": 1,
    "WeibullPH": 3,
    "Weighted": 3,
    # Scores, for the plug-ins that call them.
    "brier_score": 4,
    "concordance": 1,
    "integrated_brier_score": 4,
    "log_score": 3,
}


def raised_revisions(names: Iterable[str]) -> dict[str, int]:
    """First revisions are left out, so that a new entry changes no stored key."""
    revisions = {name: REVISIONS.get(name, 1) for name in sorted(names)}
    return {name: revision for name, revision in revisions.items() if revision > 1}
