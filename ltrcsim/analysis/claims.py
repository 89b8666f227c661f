"""The statements that an experiment declares, judged from its stored results."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.analysis import directions
from ltrcsim.analysis.results import Results
from ltrcsim.analysis.selection import selection_tests
from ltrcsim.analysis.signed_rank import SIGNIFICANCE
from ltrcsim.analysis.verdict import FEWEST_TRIALS, changed_methods
from ltrcsim.study.setting import describe_values
from ltrcsim.support.words import listing

# A check yields one item for each setting or fit that it can judge: "" if the claim holds there,
# and otherwise the exception in words.
Cases = Iterator[str]
Pairs = Sequence[Sequence[str]]
Where = Sequence[Mapping[str, Any]]
_ABOUT_A_CHECK = ("claim", "text", "label", "kind", "experiment")
_THRESHOLD = re.compile(r"(.+ [<>])(=?) (-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)( or missing)?")


@dataclass(frozen=True)
class Finding:
    source: str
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
    def share(self) -> float:
        return self.holds / len(self.cases)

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
    for name, results in study.items():
        reference = results.manifest.reference
        unit = "settings" if results.manifest.settings else "fits"
        for check in () if reference.get("other_design") else reference.get("claims", []):
            arguments = {key: value for key, value in check.items() if key not in _ABOUT_A_CHECK}
            if cases := list(_KINDS[check["kind"]](results, **arguments)):
                about = reference["source"], check["claim"], check["text"], check["label"]
                findings.append(Finding(*about, name, cases, unit, _caveats(results)))
    sources = list(dict.fromkeys(finding.source for finding in findings))
    return sorted(findings, key=lambda finding: (sources.index(finding.source), finding.claim))


def _caveats(results: Results) -> list[str]:
    caveats = [notice for notice in results.notices if notice not in results.stale.notices]
    if 0 < results.manifest.trials < FEWEST_TRIALS:
        caveats.append(f"Under {FEWEST_TRIALS} trials: the tests have little power.")
    if changes := changed_methods(results):
        caveats.append(f"The methods differ from the published: {listing(changes)}.")
    return caveats


def _is_wanted(values: Mapping[str, Any], where: Where) -> bool:
    """`where` lists alternatives: a setting counts if it matches any one of them."""
    return any(
        all(values.get(axis) in (v if isinstance(v, list) else [v]) for axis, v in rule.items())
        for rule in where
    )


class Contest(NamedTuple):
    """The paired test of a pair's first method against its second, in one setting."""

    first: str
    second: str
    advantage: float  # the median difference, positive if the first is better
    p_wins: float
    p_loses: float


def _contests(
    results: Results,
    pairs: Pairs,
    outcome: str,
    where: Where = ({},),
    higher_is_better: bool | None = None,
) -> Iterator[tuple[dict[str, Any], list[Contest]]]:
    """Each wanted setting that has a test for every pair."""
    if higher_is_better is None:
        side = directions.better(results, outcome)
        declared = results.traits(outcome).get("higher_is_better", False)
        higher_is_better = declared if side == directions.NEITHER else side == directions.HIGHER
    contests = {}
    for test in results.tests[results.tests["outcome"] == outcome].to_dict("records"):
        if test["pairs"]:
            at, gap = tuple(test[axis] for axis in results.axes), test["median_difference"]
            higher, lower = test["method"], test["other"]
            better, worse = (higher, lower) if higher_is_better else (lower, higher)
            p_above, p_below = test["p_greater"], test["p_less"]
            contests[at, better, worse] = Contest(better, worse, gap, p_above, p_below)
            contests[at, worse, better] = Contest(worse, better, -gap, p_below, p_above)
    for setting in results.manifest.settings:
        keys = [(tuple(setting.values.values()), first, second) for first, second in pairs]
        if _is_wanted(setting.values, where) and all(key in contests for key in keys):
            yield setting.values, [contests[key] for key in keys]


def _case(values: dict[str, Any], faults: list[str]) -> str:
    return f"{describe_values(values)}: {'; '.join(faults)}".removeprefix(": ") if faults else ""


def _loss(contest: Contest) -> str:
    return f"{contest.first} loses to {contest.second} (p = {contest.p_loses:.2g})"


def beats(results: Results, **comparison: Any) -> Cases:
    for values, contests in _contests(results, **comparison):
        faults = [
            _loss(c)
            if c.p_loses < SIGNIFICANCE
            else f"{c.first} does not beat {c.second} (p = {c.p_wins:.2g})"
            for c in contests
            if c.p_wins >= SIGNIFICANCE
        ]
        yield _case(values, faults)


def never_loses(results: Results, **comparison: Any) -> Cases:
    for values, contests in _contests(results, **comparison):
        yield _case(values, [_loss(c) for c in contests if c.p_loses < SIGNIFICANCE])


def gap_grows(results: Results, along: str, **comparison: Any) -> Cases:
    """The median advantage of each pair's first method rises at every step of the axis `along`."""
    lines: dict[tuple[Any, ...], dict[Any, list[float]]] = {}
    for values, contests in _contests(results, **comparison):
        others = tuple((axis, value) for axis, value in values.items() if axis != along)
        lines.setdefault(others, {})[values[along]] = [c.advantage for c in contests]
    for others, by_step in lines.items():
        if len(by_step) > 1:  # words rise in the order of the grid, and numbers by size
            steps = by_step if any(isinstance(step, str) for step in by_step) else sorted(by_step)
            gaps = np.array([by_step[step] for step in steps]).T
            faults = [
                f"{first}'s gaps are {listing(f'{gap + 0:.2g}' for gap in own)}"
                for (first, _), own in zip(comparison["pairs"], gaps, strict=True)
                if not (np.diff(own) > 0).all()
            ]
            yield _case(dict(others), faults)


def selects(results: Results, method: str, evenly: bool, where: Where = ({},)) -> Cases:
    for test in selection_tests(results).dropna(subset="p").to_dict("records"):
        if test["method"] == method and _is_wanted(test, where):
            is_even = test["p"] >= SIGNIFICANCE
            faults = [] if is_even == evenly else [f"chi-squared p = {test['p']:.2g}"]
            yield _case({axis: test[axis] for axis in results.axes}, faults)


def _fits(results: Results, cohort: str, method: str) -> Iterator[list[dict[str, Any]]]:
    for entry in results.manifest.analyses.get("trees", []):
        if (entry["cohort"], entry["method"]) == (cohort, method):
            yield from entry["fits"]


def _is_alike(claimed: str, found: str, split: Mapping[str, Any]) -> bool:
    """Whether two conditions take the same training rows, however their thresholds are written."""
    one, other = _THRESHOLD.fullmatch(str(claimed)), _THRESHOLD.fullmatch(found)
    gap = split.get("gaps", {}).get(found)  # only numbers have one, and only since 1.2.0
    if not (gap and one and other and one.group(1, 4) == other.group(1, 4)):
        return claimed == found
    (below, above), threshold = gap, float(one[3])
    ties_go_left = one[1][-1] + one[2] in ("<=", ">")
    return bool(below <= threshold < above if ties_go_left else below < threshold <= above)


def splits_first(results: Results, left: list[str], **tree: str) -> Cases:
    for splits in _fits(results, **tree):
        root = splits[0] if splits else {"left": "absent"}
        holds = any(_is_alike(claimed, root["left"], root) for claimed in left)
        yield "" if holds else f"the first split is {root['left']}"


def uses(results: Results, covariates: list[str], **tree: str) -> Cases:
    for splits in _fits(results, **tree):
        used = {split["covariate"] for split in splits}
        yield "" if used == set(covariates) else f"uses {listing(sorted(used), 20) or 'nothing'}"


def avoids(results: Results, covariate: str, **tree: str) -> Cases:
    for splits in _fits(results, **tree):
        yield f"uses {covariate}" if any(s["covariate"] == covariate for s in splits) else ""


def uses_only_under(results: Results, covariate: str, condition: str, **tree: str) -> Cases:
    for splits in _fits(results, **tree):
        own = [split for split in splits if split["covariate"] == covariate]
        others = [
            " and ".join(split["under"]) or "the root"
            for split in own
            if not any(_is_alike(condition, found, split) for found in split["under"])
        ]
        fault = f"splits on {covariate} under {others[0]}" if others else ""
        yield fault if own else f"never uses {covariate}"


_CHECKS: list[Callable[..., Cases]] = [beats, never_loses, gap_grows, selects]
_CHECKS += [splits_first, uses, avoids, uses_only_under]
_KINDS = {check.__name__: check for check in _CHECKS}
