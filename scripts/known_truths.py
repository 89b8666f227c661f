"""Try each score, test and interval on data from a known truth: python scripts/known_truths.py

The tests run the same checks on fewer samples. docs/methods.md has this script's output.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ltrcsim import (
    LTRCIT,
    CoxPH,
    FineGray,
    RestrictedMean,
    WeibullPH,
    brier_score,
    integrated_brier_score,
    log_score,
    survival_target,
)
from ltrcsim.models.scores.validation import ScoredCohort, calibration, scores_with_intervals

FOLLOW_UPS = ["from 0", "delayed", "two years", "one end", "cut yearly", "age scale"]
DEPENDENCES = ["none", "lognormal weights", "weights U(5, 15)", "recurrent events"]
UNEQUAL = ["most drop out", "few drop out", "intervals", "age scale", "skewed"]
TRIALS = ["equal arms", "unequal arms", "unequal dropout", "weights", "age scale"]


class Data(NamedTuple):
    X: Any
    y: np.ndarray
    sample_weight: np.ndarray | None
    groups: np.ndarray | None


@dataclass
class Truth:
    """The hazard `factor` * 0.2 exp(x), or on the age scale Gompertz's times exp(x)."""

    factor: float = 1.0
    is_age: bool = False

    def predict_cumulative_hazard(self, X: np.ndarray, times: np.ndarray) -> np.ndarray:
        baseline = 3e-4 * np.expm1(0.09 * times) if self.is_age else 0.2 * times
        return self.factor * np.exp(X[:, :1]) * baseline

    def draw_after(self, X: np.ndarray, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        extra = rng.exponential(np.exp(-X[:, 0]))
        return (
            np.log(np.exp(0.09 * start) + extra / 3e-4) / 0.09 if self.is_age else start + 5 * extra
        )


def followed(kind: str, n: int, rng: np.random.Generator) -> Data:
    X, start = rng.normal(0, 0.7, (n, 1)), rng.uniform(0, 8, n)
    if kind in ("from 0", "age scale"):
        start = np.zeros(n) if kind == "from 0" else rng.normal(68, 11, n).clip(20).round()
    death = Truth(is_age=kind == "age scale").draw_after(X, start, rng)
    end = {"two years": start + 2, "one end": np.full(n, 9.0)}.get(
        kind, start + rng.exponential(8, n)
    )
    y = survival_target(start=start, stop=np.minimum(death, end), event=death <= end)
    return cut(Data(X, y, None, None), 1.0) if kind == "cut yearly" else Data(X, y, None, None)


def seen_at_visits(n: int, rng: np.random.Generator) -> Data:
    """Events that are known only to lie between two of six irregular visits."""
    X = rng.normal(0, 0.7, (n, 1))
    death = Truth().draw_after(X, np.zeros(n), rng)[:, None]
    visits = rng.uniform(0.3, 2.5, (n, 6)).cumsum(axis=1)
    left = np.where(visits < death, visits, 0).max(axis=1)
    right = np.where(visits >= death, visits, np.inf).min(axis=1)
    return Data(X, survival_target(left=left, right=right), None, None)


def cut(data: Data, every: float) -> Data:
    """Cut each row at the multiples of `every`."""
    y, edges = data.y, np.arange(0, data.y["stop"].max() + every, every)
    start, stop = (
        np.maximum(y["start"][:, None], edges[:-1]),
        np.minimum(y["stop"][:, None], edges[1:]),
    )
    row = (lived := start < stop).nonzero()[0]
    event = y["event"][row] & (stop[lived] == y["stop"][row])
    weight = None if data.sample_weight is None else data.sample_weight[row]
    return Data(
        data.X[row], survival_target(start=start[lived], stop=stop[lived], event=event), weight, row
    )


def truth_ranks_first(kind: str, samples: int, n: int = 1000) -> dict[str, float]:
    """How often each score prefers the true hazard to both half and twice that."""
    wins = []
    for seed in range(samples):
        X, y, _, groups = followed(kind, n, np.random.default_rng(seed))
        times, found = np.unique(y["stop"]), []
        for factor in (1, 0.5, 2):
            model = Truth(factor, kind == "age scale")
            before = np.exp(X) * model.predict_cumulative_hazard(X[:1] * 0, y["start"]).T
            survival = np.exp((before - model.predict_cumulative_hazard(X, times)).clip(max=0))
            ibs = integrated_brier_score(y, survival, groups=groups)
            found.append((log_score(model, X, y), -ibs))
        wins.append(np.argmax(found, axis=0) == 0)
    return dict(zip(("log score", "IBS"), np.mean(wins, axis=0), strict=True))


def unrelated(kind: str, rng: np.random.Generator, n: int = 300) -> Data:
    """Covariates of four kinds, none of which affects the hazard."""
    X = pd.DataFrame(
        {"dose": rng.normal(size=n), "flag": rng.random(n) < 0.3, "age": rng.random(n)}
    )
    X["site"] = rng.choice(list("abcd"), n)
    if kind == "recurrent events":
        times = rng.exponential(1 / rng.gamma(2, 0.25, (n, 1)), (n, 40)).cumsum(axis=1)
        edges = np.minimum(np.column_stack([np.zeros(n), times]), 4)
        lived = edges[:, 1:] > edges[:, :-1]
        start, stop, row = edges[:, :-1][lived], edges[:, 1:][lived], lived.nonzero()[0]
        return Data(X.iloc[row], survival_target(start=start, stop=stop, event=stop < 4), None, row)
    start, lived, end = (
        rng.uniform(0, 1, n) * (rng.random(n) < 0.5),
        *rng.exponential([[2], [4]], (2, n)),
    )
    y = survival_target(start=start, stop=start + np.minimum(lived, end), event=lived <= end)
    weights = {
        "lognormal weights": rng.lognormal(-0.32, 0.8, n),
        "weights U(5, 15)": rng.uniform(5, 15, n),
    }
    return Data(X, y, weights.get(kind), None)


def unequal_follow_up(kind: str, rng: np.random.Generator) -> Data:
    """No covariate affects the hazard, but one may go with the dropout or the entry."""
    if kind == "age scale":
        start = rng.uniform(50, 90, 300)
        death = Truth(is_age=True).draw_after(np.full((300, 1), -1.5), start, rng)
        y = survival_target(start=start, stop=np.minimum(death, start + 5), event=death < start + 5)
        return Data((start + rng.normal(0, 5, 300))[:, None], y, None, None)
    if kind == "skewed":
        death = rng.exponential(1, 200)
        end = rng.exponential(1, 200)
        y = survival_target(stop=np.minimum(death, end), event=death < end)
        return Data(rng.lognormal(size=(200, 6)), y, None, None)
    is_small = np.arange(400) < 40
    stays = ~is_small if kind == "few drop out" else is_small
    n_visits = np.where(stays, 12, np.ceil(rng.exponential(3, 400)).clip(max=12))
    passed = np.floor(rng.exponential(10, 400))
    if kind == "intervals":
        right = np.where(passed < n_visits, passed + 1, np.nan)
        y = survival_target(left=np.minimum(passed, n_visits), right=right)
    else:
        y = survival_target(stop=np.minimum(passed + 1, n_visits), event=passed < n_visits)
    return Data(is_small[:, None], y, None, None)


def tree_levels(kind: str, samples: int) -> dict[str, float]:
    """How often each of LTRCIT's tests splits noise."""
    rng = np.random.default_rng(0)
    trees = {test: LTRCIT(max_depth=1, test=test) for test in ("log_rank", "permutation")}
    splits = []
    for _ in range(samples):
        data = unequal_follow_up(kind, rng)
        splits.append({test: tree.fit(*data).tree_.n_leaves > 1 for test, tree in trees.items()})
    return pd.DataFrame(splits).mean().to_dict()


def levels(kind: str, samples: int) -> dict[str, float]:
    """How often each test rejects a true hypothesis at 5%, or each 95% interval misses."""
    misses = []
    for seed in range(samples):
        data = unrelated(kind, np.random.default_rng(seed))
        cox = CoxPH().fit(*data)
        subject = None if data.groups is None else pd.factorize(data.groups)[0]
        row = calibration(
            _Constant(),
            ScoredCohort(data.X, data.y, data.sample_weight, subject, subject, robust=cox.robust_),
        )
        misses.append(
            {
                "LTRCIT splits": LTRCIT(max_depth=1).fit(*data).tree_.n_leaves > 1,
                "Cox's interval": (cox.summary()["p"] < 0.05).mean(),
                "proportional hazards": cox.proportional_hazards_test()["p"]["global"] < 0.05,
                "calibration": not row["lower"].iloc[-1] <= 1 <= row["upper"].iloc[-1],
            }
        )
    return pd.DataFrame(misses).mean().to_dict()


class _Constant:
    """The true model of `unrelated`: the hazard 1/2."""

    last_time = np.inf

    @property
    def hazard_model(self) -> Any:
        return self

    def scored_rows(self, *data: Any) -> None:
        return None

    def predict(self, X: Any) -> np.ndarray:
        return np.zeros(len(X))

    def expected_events(self, X: Any, rows: Any) -> np.ndarray:
        return (rows.stop - rows.start) / 2


@dataclass
class Proportional:
    """A cohort with proportional hazards. x0 is binary, and of whole clusters if there are any."""

    n: int = 300
    terms: int = 3
    exposed: float = 0.3
    weights: str = "none"
    clusters: int = 0
    is_age: bool = False
    strata: int = 1
    has_causes: bool = False

    def fitted(self, rng: np.random.Generator) -> CoxPH | FineGray:
        X = pd.DataFrame(rng.normal(size=(self.n, self.terms))).add_prefix("x")
        X["x0"] = 1.0 * (rng.random(self.n) < self.exposed)
        latent = rng.normal(size=self.n)
        start = rng.uniform(0, 1, self.n) * (rng.random(self.n) < 0.5)
        cluster = None
        if self.clusters:  # a normal copula leaves each subject's own hazard proportional
            cluster = rng.integers(self.clusters, size=self.n)
            X["x0"] = 1.0 * (cluster < self.exposed * self.clusters)
            latent = np.sqrt(0.8) * latent + np.sqrt(0.2) * rng.normal(size=self.clusters)[cluster]
        exposed = X["x0"].to_numpy()
        # With causes, an effect on the hazard would not be proportional in Fine and Gray's.
        effect = 0 if self.has_causes else 0.5
        hazard = -log_ndtr(latent) / np.exp(effect * exposed)  # accrued by the event
        death = start + 2 * hazard
        followed_for = rng.exponential(4 - 2 * exposed)
        if self.is_age:
            start = rng.normal(68, 11, self.n).clip(20)
            death = np.log(np.exp(0.09 * start) + hazard / 3e-4) / 0.09
            followed_for *= 2
        stop = np.minimum(death, start + followed_for)
        event = (death == stop) * (rng.integers(1, 3, self.n) if self.has_causes else 1)
        weight = {
            "uniform": rng.uniform(5, 15, self.n),
            "lognormal": rng.lognormal(0, 0.8, self.n),
            "by group": 6.5 - 5 * exposed,
        }.get(self.weights)
        formula = " + ".join([*X.columns, "strata(site)"])
        X["site"] = rng.integers(self.strata, size=self.n)
        if self.has_causes:
            y = survival_target(start=start, stop=stop, event=event, censored=0)
            return FineGray(1, formula=formula, robust=True).fit(X, y, weight, cluster)
        y = survival_target(start=start, stop=stop, event=event)
        return CoxPH(formula=formula, robust=True).fit(X, y, weight, cluster)


PROPORTIONAL = {
    "15 terms": Proportional(terms=15, weights="uniform"),
    "80 subjects": Proportional(n=80, weights="uniform"),
    "10% exposed": Proportional(exposed=0.1, weights="by group"),
    "age scale": Proportional(is_age=True, weights="lognormal"),
    "30 strata": Proportional(strata=30, weights="uniform"),
    "10 clusters": Proportional(clusters=10, exposed=0.5),
    "30 clusters, 10 terms": Proportional(clusters=30, terms=10),
    "Fine-Gray": Proportional(has_causes=True),
    "Fine-Gray, weights": Proportional(has_causes=True, weights="lognormal"),
}


def trend_levels(kind: str, samples: int) -> dict[str, float]:
    """How often the robust test rejects proportional hazards that hold, at 5%."""
    rng = np.random.default_rng(list(PROPORTIONAL).index(kind))
    p = [PROPORTIONAL[kind].fitted(rng).proportional_hazards_test()["p"] for _ in range(samples)]
    return (pd.DataFrame(p)[["x0", "global"]] < 0.05).mean().to_dict()


def follow_up_level(kind: str, samples: int, n: int = 300) -> dict[str, float]:
    """How often restricted means to the end of follow-up differ at 5%, with no effect."""
    rng = np.random.default_rng(TRIALS.index(kind))
    rejects = []
    for _ in range(samples):
        arm = rng.random(n) < (0.25 if kind == "unequal arms" else 0.5)
        start = np.zeros(n)
        death = rng.exponential(2, n)
        end = 3 - rng.uniform(0, 2, n)  # two years of recruitment, and the trial ends at 3
        if kind == "unequal dropout":
            end = np.minimum(end, rng.exponential(np.where(arm, 1.5, 10)))
        if kind == "age scale":
            start = rng.uniform(50, 80, n)
            death = Truth(is_age=True).draw_after(np.zeros((n, 1)), start, rng)
            end = start + rng.uniform(5, 15, n)
        weight = rng.lognormal(0, 0.5, n) if kind == "weights" else None
        y = survival_target(start=start, stop=np.minimum(death, end), event=death <= end)
        model = RestrictedMean("arm", horizon="follow_up", given=60 if kind == "age scale" else 0)
        rejects.append(model.fit(pd.DataFrame({"arm": arm}), y, weight).p_value_ < 0.05)
    return {"rejects": float(np.mean(rejects))}


def scored_cohort(kind: str, n: int, rng: np.random.Generator) -> Data:
    """As `followed`, or else with lognormal sampling weights, or seen at visits."""
    if kind == "visits":
        return seen_at_visits(n, rng)
    if kind == "weights":
        return followed("from 0", n, rng)._replace(sample_weight=rng.lognormal(0, 0.6, n))
    return followed(kind, n, rng)


def bootstrap_misses(kind: str, samples: int, n: int = 300) -> dict[str, float]:
    """How often the 95% intervals of `score` miss the score of a very large cohort."""
    X, y, _, _ = scored_cohort(kind, 100_000, np.random.default_rng(10**6))
    is_exact = kind != "visits"
    model = (CoxPH() if is_exact else WeibullPH()).fit(X, y)
    truth = {"log_score": log_score(model, X, y)}
    if is_exact:
        truth["concordance"] = model.score(X, y)
        grid = np.linspace(0, np.quantile(y["stop"], 0.9999), 400)
        brier = pd.Series(brier_score(y, model.predict_curves(X, y["start"]), grid), grid)
    misses = []
    for seed in range(samples):
        cohort = ScoredCohort.of(*scored_cohort(kind, n, np.random.default_rng(seed)))
        table = scores_with_intervals(model, cohort, 79, seed).set_index("score")
        if is_exact:
            times = cohort.ibs_times(model.last_time)
            truth["ibs"] = brier.loc[times[0] : times[-1]].mean()
        misses.append(~pd.Series(truth)[table.index].between(table["lower"], table["upper"]))
    return pd.DataFrame(misses).mean().to_dict()


def shrinkage_error(n: int, samples: int) -> dict[str, float]:
    """A tree's mean squared distance from the true curves, from age 50 to 90."""
    errors, ages = [], np.linspace(50, 90, 41)
    for seed in range(samples):
        X, y, _, _ = followed("age scale", n, np.random.default_rng(seed))
        truth = np.exp(-Truth(is_age=True).predict_cumulative_hazard(X, ages))
        curves = (LTRCIT(shrinkage=k).fit(X, y).predict_survival(X, ages, 0) for k in (0, 10))
        errors.append([np.mean((curve - truth) ** 2) for curve in curves])
    return dict(zip(("shrinkage=0", "shrinkage=10"), np.mean(errors, axis=0), strict=True))


def _print(check: Callable[[Any, int], dict[str, float]], cases: list[Any], samples: int) -> None:
    table = pd.DataFrame({case: check(case, samples) for case in cases}).T
    print(f"{check.__doc__} {samples:,} samples.\n{table.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        _print(truth_ranks_first, FOLLOW_UPS, 100)
        _print(levels, DEPENDENCES, 2000)
        _print(tree_levels, UNEQUAL, 2000)
        _print(trend_levels, list(PROPORTIONAL), 2000)
        _print(follow_up_level, TRIALS, 2000)
        _print(shrinkage_error, [300, 1000], 200)
        _print(bootstrap_misses, ["from 0", "delayed", "age scale", "weights", "visits"], 800)
