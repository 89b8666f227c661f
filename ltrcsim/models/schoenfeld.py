"""Grambsch and Therneau's test of proportional hazards, for start-stop rows.

lifelines has no residuals for delayed entry. This version builds each risk set in full, which
suits a cohort of a few thousand rows.
"""

import numpy as np
from scipy.stats import chi2

from ltrcsim.survival.risk_sets import risk_table, time_order
from ltrcsim.survival.target import as_rows


def schoenfeld_test(
    z: np.ndarray, y: np.ndarray, coef: np.ndarray, columns_of: dict[str, list[int]]
) -> list[dict[str, str | float]]:
    """Score tests for adding z * g(t), with g = 1 - Kaplan-Meier just before t, as R's cox.zph.

    Each of `columns_of` names some columns of `z` that are tested together.
    """
    rows = as_rows(y)
    table = risk_table(rows, time_order(rows))
    g = 1 - np.cumprod(np.append(1, 1 - table.events / table.at_risk))[:-1]
    p, risk = len(coef), np.exp(z @ coef)
    score, information = np.zeros(p), np.zeros((2 * p, 2 * p))
    for time, g_now in zip(table.time, g, strict=True):
        at_risk = (rows.start < time) & (time <= rows.stop)
        died = (rows.stop == time) & (rows.event > 0)
        for gone in np.arange(died.sum()) / died.sum():  # Efron's ties
            weight = risk * (at_risk - gone * died)
            score += g_now * (z[died].mean(axis=0) - np.average(z, axis=0, weights=weight))
            spread = np.cov(z.T, aweights=weight, ddof=0)
            information += np.kron(np.outer([1, g_now], [1, g_now]), spread)
    fitted, added = slice(p), slice(p, None)
    explained = np.linalg.solve(information[fitted, fitted], information[fitted, added])
    variance = information[added, added] - information[added, fitted] @ explained

    tests: list[dict[str, str | float]] = []
    for name, own in {**columns_of, "global": list(range(p))}.items():
        statistic = float(score[own] @ np.linalg.solve(variance[np.ix_(own, own)], score[own]))
        p_value = float(chi2.sf(statistic, len(own)))
        tests.append({"covariate": name, "chi_squared": statistic, "df": len(own), "p": p_value})
    return tests
