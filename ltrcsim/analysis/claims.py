"""The paper's statements, judged from stored results. data/claims.yaml lists them."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from ltrcsim._words import listing
from ltrcsim.analysis import DATA_FOLDER
from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_tests
from ltrcsim.analysis.signed_rank import SIGNIFICANCE
from ltrcsim.analysis.verdict import FEWEST_TRIALS
from ltrcsim.study.setting import describe_values

# A check yields one item for each setting or fit that it can judge: "" if the claim holds there,
# and otherwise the exception in words.
Cases = Iterator[str]
Pairs = Sequence[Sequence[str]]
Where = Sequence[Mapping[str, list[Any]]]


@dataclass(frozen=True)
class Finding:
    claim: int
    text: str
    check: str
    experiment: str
    cases: list[str]
    unit: str
    notices: list[str]

    @property
    def holds(self) -> int:
        return self.cases.count("")

    @property
    def verdict(self) -> str:
        if self.unit == "fits" and len(self.cases) == 1:
            return "holds" if self.holds else "does not hold"
        return f"holds in {self.holds} of {len(self.cases)} {self.unit}"

    @property
    def exceptions(self) -> list[str]:
        counts = Counter(case for case in self.cases if case).most_common()
        return [case if count == 1 else f"{case} ({count} {self.unit})" for case, count in counts]


def judge_claims(study: Mapping[str, Results]) -> list[Finding]:
    """A finding for each check that the stored results can judge."""
    findings = []
    for number, claim in enumerate(yaml.safe_load((DATA_FOLDER / "claims.yaml").read_bytes()), 1):
        for check in claim["checks"]:
            label, experiment, kind = (check.pop(key) for key in ("label", "experiment", "kind"))
            if (results := study.get(experiment)) and (
                cases := list(_KINDS[kind](results, **check))
            ):
                unit = "settings" if results.manifest.settings else "fits"
                findings.append(
                    Finding(
                        number, claim["text"], label, experiment, cases, unit, _caveats(results)
                    )
                )
    return findings


def _caveats(results: Results) -> list[str]:
    few = 0 < results.manifest.trials < FEWEST_TRIALS
    return results.notices + [f"Under {FEWEST_TRIALS} trials: the tests have little power."] * few


def _contests(
    results: Results, pairs: Pairs, outcome: str, where: Where = ({},)
) -> Iterator[tuple[dict[str, Any], list[tuple[float, float, float]]]]:
    """For each setting, every pair's median of first - second, p for below 0 and p for above."""
    tests = {}
    for test in results.tests[results.tests["outcome"] == outcome].to_dict("records"):
        if test["pairs"]:
            at, median = tuple(test[axis] for axis in results.axes), test["median_difference"]
            tests[at, test["method"], test["other"]] = median, test["p_less"], test["p_greater"]
            tests[at, test["other"], test["method"]] = -median, test["p_greater"], test["p_less"]
    for setting in results.manifest.settings:
        keys = [(tuple(setting.values.values()), first, second) for first, second in pairs]
        wanted = any(all(setting.values.get(k) in v for k, v in rule.items()) for rule in where)
        if wanted and all(key in tests for key in keys):
            yield setting.values, [tests[key] for key in keys]


def _case(values: dict[str, Any], faults: list[str]) -> str:
    return f"{describe_values(values)}: {'; '.join(faults)}" if faults else ""


def beats(
    results: Results,
    pairs: Pairs,
    outcome: str = "ibs",
    where: Where = ({},),
    higher_is_better: bool = False,
) -> Cases:
    for values, tests in _contests(results, pairs, outcome, where):
        faults = []
        for (first, second), (_, *p) in zip(pairs, tests, strict=True):
            p_wins, p_loses = reversed(p) if higher_is_better else p
            if p_loses < SIGNIFICANCE:
                faults.append(f"{first} loses to {second} (p = {p_loses:.2g})")
            elif p_wins >= SIGNIFICANCE:
                faults.append(f"{first} does not beat {second} (p = {p_wins:.2g})")
        yield _case(values, faults)


def never_loses(results: Results, pairs: Pairs) -> Cases:
    for values, tests in _contests(results, pairs, "ibs"):
        losses = (
            (*pair, p) for pair, (_, _, p) in zip(pairs, tests, strict=True) if p < SIGNIFICANCE
        )
        yield _case(values, [f"{a} loses to {b} (p = {p:.2g})" for a, b, p in losses])


def gap_grows(results: Results, pairs: Pairs, along: str) -> Cases:
    """The median advantage of each pair's first method rises at every step of the axis `along`."""
    series: dict[tuple[Any, ...], dict[Any, list[float]]] = {}
    for values, tests in _contests(results, pairs, "ibs"):
        others = tuple((axis, value) for axis, value in values.items() if axis != along)
        series.setdefault(others, {})[values.get(along)] = [-median for median, _, _ in tests]
    for others, by_step in series.items():
        if len(by_step) > 1:
            gaps = np.array([by_step[step] for step in sorted(by_step)]).T
            faults = [
                f"{first}'s gaps are {listing(f'{gap + 0:.2g}' for gap in own)}"
                for (first, _), own in zip(pairs, gaps, strict=True)
                if not (np.diff(own) > 0).all()
            ]
            yield _case(dict(others), faults)


def selects(results: Results, method: str, evenly: bool) -> Cases:
    for test in selection_tests(results).dropna(subset="p").to_dict("records"):
        if test["method"] == method:
            faults = (
                []
                if (test["p"] >= SIGNIFICANCE) == evenly
                else [f"chi-squared p = {test['p']:.2g}"]
            )
            yield _case({axis: test[axis] for axis in results.axes}, faults)


def _fits(results: Results, cohort: str, method: str) -> Iterator[list[dict[str, Any]]]:
    for entry in results.manifest.analyses.get("trees", []):
        if (entry["cohort"], entry["method"]) == (cohort, method):
            yield from entry["fits"]


def splits_first(results: Results, left: list[str], **tree: str) -> Cases:
    for splits in _fits(results, **tree):
        first = splits[0]["left"] if splits else "absent"
        yield "" if first in left else f"the first split is {first}"


def uses(results: Results, covariates: list[str], **tree: str) -> Cases:
    for splits in _fits(results, **tree):
        used = {split["covariate"] for split in splits}
        yield "" if used == set(covariates) else f"uses {listing(sorted(used), 20) or 'nothing'}"


def avoids(results: Results, covariate: str, **tree: str) -> Cases:
    for splits in _fits(results, **tree):
        yield f"uses {covariate}" if any(s["covariate"] == covariate for s in splits) else ""


def uses_only_under(results: Results, covariate: str, condition: str, **tree: str) -> Cases:
    for splits in _fits(results, **tree):
        branches = [split["under"] for split in splits if split["covariate"] == covariate]
        others = [" and ".join(rule) or "the root" for rule in branches if condition not in rule]
        fault = f"splits on {covariate} under {others[0]}" if others else ""
        yield fault if branches else f"never uses {covariate}"


_CHECKS: list[Callable[..., Cases]] = [beats, never_loses, gap_grows, selects]
_CHECKS += [splits_first, uses, avoids, uses_only_under]
_KINDS = {check.__name__: check for check in _CHECKS}
