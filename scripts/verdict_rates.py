"""How often `verify` and `fit --compare` err: python scripts/verdict_rates.py [REPEATS]"""

import sys

import numpy as np
import pandas as pd

from ltrcsim import CoxPH, survival_target
from ltrcsim.analysis.agreement import agreement
from ltrcsim.models.scores.validation import ScoredCohort, comparison_table, cross_validate

KINDS = ("means", "rates", "exact coverage", "shared samples")
_SERIES = 2


def table(rng: np.random.Generator, kind: str, size: int, shift: float = 0) -> pd.DataFrame:
    """Two methods' cells, from 100 trials on each side. `shift` is in standard errors."""
    trials, cell = 100, np.arange(size)
    cells = pd.DataFrame({"series": cell % _SERIES, "data": cell, "trials": trials})
    if kind in ("means", "shared samples"):
        if kind == "shared samples":  # four settings at a time give the same result
            cells["data"] = cell // (4 * _SERIES)
        ours, theirs = rng.normal(size=(2, size, trials))[:, cells["data"]]
        error = np.sqrt((ours.var(axis=1, ddof=1) + theirs.var(axis=1, ddof=1)) / trials)
        mean = ours.mean(axis=1) + shift * np.sqrt(2 / trials)
        return cells.assign(
            mean=mean, gap=mean - theirs.mean(axis=1), gap_se=error, share_of=np.nan
        )
    is_exact = kind == "exact coverage"
    truth = np.full(size, 0.95) if is_exact else rng.uniform(0.02, 0.98, size)
    error = np.sqrt((1 if is_exact else 2) * truth * (1 - truth) / trials)
    mean = rng.binomial(trials, (truth - shift * error).clip(0, 1)) / trials
    published = truth if is_exact else rng.binomial(trials, truth) / trials
    share_of = 1e9 if is_exact else trials
    return cells.assign(mean=mean, gap=mean - published, gap_se=error, share_of=share_of)


def failure_rate(kind: str, size: int, shift: float, tables: int) -> float:
    rng = np.random.default_rng(size)
    return 1 - float(
        np.mean([agreement(table(rng, kind, size, shift)).holds for _ in range(tables)])
    )


def false_gaps(n: int, cohorts: int) -> float:
    """The share of gaps past their margin, among six Cox models of equally strong covariates."""
    beyond = []
    for seed in range(cohorts):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.normal(size=(n, 6)))
        y = survival_target(stop=rng.exponential(np.exp(-0.4 * X.sum(axis=1))), event=[1] * n)
        own = {str(j): ScoredCohort.of(X[[j]], y) for j in X}
        gaps = comparison_table({j: cross_validate(CoxPH(), c, 5, seed) for j, c in own.items()})
        beyond.append((gaps["behind_best"] > gaps["margin"])[1:].mean())
    return float(np.mean(beyond))


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 4000
    print("| cells | 4, correct | 24, correct | 828, correct | 24, each off by one SE |")
    print("| --- |" + " ---: |" * 4)
    for name in KINDS:
        rates = [failure_rate(name, *case, count) for case in ((4, 0), (24, 0), (828, 0), (24, 1))]
        print(f"| {name} | {' | '.join(f'{100 * rate:.1f}' for rate in rates)} |", flush=True)
    for size in (150, 600):
        print(f"--compare, {size} subjects: {false_gaps(size, count // 8):.1%} of gaps are false")
