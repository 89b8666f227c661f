"""How often `verify`, `target_power` and `fit --compare` err.

python scripts/verdict_rates.py [REPEATS]
"""

import sys

import numpy as np
import pandas as pd

from ltrcsim import CoxPH, survival_target
from ltrcsim.analysis.agreement import agreement
from ltrcsim.analysis.power import _needed
from ltrcsim.analysis.published import error_of_spreads
from ltrcsim.models.scores.validation import ScoredCohort, comparison_table, cross_validate
from ltrcsim.study.estimands.measures import measures

KINDS = ("means", "rates", "exact coverage", "shared samples")
_SERIES = 2
TAILS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "Student's t, 5 df": lambda rng, size: rng.standard_t(5, size),
    "Student's t, 3 df": lambda rng, size: rng.standard_t(3, size),
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "1% ten times as wide": lambda rng, size: rng.normal(0, 1 + 9 * (rng.random(size) < 0.01)),
}
# By axis: the mean of a z statistic, over that which gives a power of 80%; and the value needed.
POWER_AXES = {
    "n": (lambda n: np.sqrt(n / 300), 300),
    "effect": (lambda effect: effect / 0.3, 0.3),
    "ratio": (lambda ratio: np.log(ratio) / np.log(0.7), 0.7),
}
POWER_GRIDS: list[tuple[str, list[float]]] = [
    ("n", [100, 200, 400]),
    ("n", [100, 300, 500]),
    ("n", [100, 250, 1000]),
    ("n", [100, 200, 400, 800]),
    ("n", [50, 150, 500, 1500]),
    ("effect", [0, 0.2, 0.4]),
    ("effect", [0.1, 0.2, 0.35, 0.5]),
    ("ratio", [0.5, 0.65, 0.8]),
    ("ratio", [0.6, 0.75, 0.9, 1]),
]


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


def spread_failures(tails: str, trials: int, runs: int, ratio: float = 1) -> float:
    """How often one empirical SE fails, beside one `ratio` times as large with a normal error."""
    rng = np.random.default_rng(trials)
    unknown = np.full(trials, np.nan)
    rows = []
    for _ in range(runs):
        ours, theirs = TAILS[tails](rng, (2, trials))
        found = measures(ours, unknown, (unknown, unknown), 0.0)
        rows.append((*found["empirical_se"], ratio * theirs.std(ddof=1)))
    cells = pd.DataFrame(rows, columns=["mean", "mcse", "published"])
    cells = cells.assign(outcome="empirical_se", trials=trials, published_trials=trials)
    cells["published_mcse"] = cells["published"] / np.sqrt(2 * (trials - 1))
    cells["published_sd"] = np.nan
    cells["gap"] = cells["mean"] - cells["published"]
    cells["gap_se"], df = error_of_spreads(cells)
    cells = cells.assign(gap_df=df.clip(upper=trials - 1), series=0, data=0, share_of=np.nan)
    return 1 - float(np.mean([agreement(cells[k : k + 1]).holds for k in range(runs)]))


def power_coverage(
    axis: str, grid: list[float], trials: int, studies: int, share_data: bool = False
) -> float:
    """How often the interval holds the value at which a two-sided z test has a power of 80%."""
    strength, truth = POWER_AXES[axis]
    mean = (1.95996 + 0.84162) * strength(np.array(grid, float))
    rng = np.random.default_rng(trials)
    covered = []
    for _ in range(studies):
        z = mean + rng.normal(size=(trials, 1 if share_data else len(grid)))
        curve = pd.DataFrame(
            {axis: grid, "mean": (abs(z) > 1.95996).mean(axis=0), "trials": trials}
        )
        _, lower, upper = _needed(curve, axis, 0.8, share_data)
        covered.append(lower <= truth <= upper)
    return float(np.mean(covered))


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
    for name in TAILS:
        few, many = (spread_failures(name, trials, count) for trials in (100, 1000))
        print(f"An empirical SE, {name}: {few:.1%} fail with 100 trials, {many:.1%} with 1,000")
    for axis, grid in POWER_GRIDS:
        shares = [power_coverage(axis, grid, trials, count) for trials in (200, 1000, 5000)]
        print(f"target_power, {axis} in {grid}: covers {np.round(shares, 3)}", flush=True)
    for size in (150, 600):
        print(f"--compare, {size} subjects: {false_gaps(size, count // 8):.1%} of gaps are false")
